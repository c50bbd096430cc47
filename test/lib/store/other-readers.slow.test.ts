import * as fs from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { seededRandom } from '../../../bench/listing.js';
import { readSnapshot } from '../../../index.js';
import { packagePath } from '../../../lib/base/package.js';
import { nameToText } from '../../../lib/base/text/names.js';
import { line } from '../../helpers/listing.js';
import { pipInstall } from '../../helpers/pip.js';
import { ingest, newData } from '../../helpers/pipeline.js';
import { AWKWARD_TLDS } from './awkward-tlds.js';

test('DuckDB, pyarrow, pandas, Polars and readSnapshot read the same values, in every encoding', async () => {
  const random = seededRandom(2);
  const bits = (count) =>
    (BigInt(Math.floor(random() * 2 ** 32)) * 2n ** 32n + BigInt(Math.floor(random() * 2 ** 32))) >> BigInt(64 - count);
  const files = Array.from({ length: 9000 }, (_, at) => {
    const tld = at < AWKWARD_TLDS.length ? AWKWARD_TLDS[at] : at < 40 ? null : 'big';
    const path = Buffer.concat([
      Buffer.from(`${tld ? `/home/${tld}` : '/x'}/${'éè'[at % 2]}${at}`),
      Buffer.alloc(Number(at % 50 === 0), 0xff),
    ]);
    const micros = 1.7e15 + Math.floor(random() * 1e13);
    const fields = {
      inode: at === 8999 ? 2n ** 64n - 1n : BigInt(at + 1),
      size: bits(1 + (at % 63)),
      uid: at % 3 ? BigInt(at % 5) : undefined,
      gid: bits(9) * 10n ** 9n,
    };
    return { tld, path, micros, fields: { ...fields, heat: at / 7, pool: at % 11 ? `p${at % 300}` : undefined } };
  });
  const data = await newData();
  const timeOf = (micros) =>
    new Date(Math.floor(micros / 1000)).toISOString().replace('Z', String(micros % 1000).padStart(3, '0'));
  await ingest(
    data,
    files.map(({ path, micros, fields }) => line(path, { ...fields, modify: timeOf(micros) })),
  );
  const expected = {
    ...Object.fromEntries(
      ['inode', 'size', 'uid', 'gid', 'pool', 'nlink'].map((key) => [
        key,
        files.map(({ fields }) => fields[key]?.toString() ?? null),
      ]),
    ),
    path: files.map(({ path }) => nameToText(path)),
    path_bytes: files.map(({ path }) => (path.includes(0xff) ? path.toString('hex') : null)),
    tld: files.map(({ tld }) => tld),
    modify: files.map(({ micros }) => String(micros)),
    heat: files.map(({ fields }) => fields.heat),
  };
  const env = {
    PYTHONPATH: await pipInstall(
      ...fs.readFileSync(packagePath('bench/peers/requirements.txt'), 'utf8').trim().split('\n'),
    ),
  };
  const { stdout } = await execa(
    'python3',
    [packagePath('test/lib/store/read-hive.py'), join(data, 'hive/fs'), ...Object.keys(expected)],
    { env },
  );
  const seen = JSON.parse(stdout);
  expect(Object.keys(seen)).toHaveLength(4);
  // These decode a folder's name before they compare it with their marker for null.
  const marked = expected.tld.indexOf('__HIVE_DEFAULT_PARTITION__');
  for (const [reader, columns] of Object.entries(seen)) {
    expect(columns, reader).toEqual({
      ...expected,
      tld: reader === 'duckdb' ? expected.tld : expected.tld.with(marked, null),
    });
  }

  const rows = [];
  for await (const batch of readSnapshot({ data, columns: ['inode', 'tld', 'path', 'size'] }))
    rows.push(...batch.toArray().map((row) => row.toJSON()));
  expect(rows.sort((a, b) => (a.inode < b.inode ? -1 : 1))).toEqual(
    files.map(({ tld, path, fields: { inode, size } }) => ({ inode, tld, path: nameToText(path), size })),
  );
});
