import { renameSync, statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { readSnapshot } from '../../../index.js';
import { sqlString } from '../../../lib/base/sql.js';
import { withKernel } from '../../../lib/store/kernel/kernel.js';
import { NULL_CELL, slotAddress } from '../../../lib/store/kernel/layout.js';
import { readRowGroups, TableReader } from '../../../lib/store/parquet/reader.js';
import { leafFilePaths, readLeaves, requireSnapshot } from '../../../lib/store/snapshot/catalog.js';
import { leavesPath } from '../../../lib/store/snapshot/paths.js';
import { line } from '../../helpers/listing.js';
import { ingest, newData, query } from '../../helpers/pipeline.js';

const DAYS = ['2025-01-01', '2025-01-02'];
const LINES = ['a', 'b'].map((tld, at) => line(`/home/${tld}/f`, { inode: at + 1, nlink: 1, fileset: 'set' }));

function filesOf(data, acq) {
  const manifest = requireSnapshot(data, 'fs', acq);
  return readLeaves(data, manifest).flatMap((leaf) => leafFilePaths(data, manifest, leaf));
}

/** Writes a day's files again, as if `nlink` and `fileset` had not been thought of. */
async function dropColumns(data, acq) {
  for (const path of filesOf(data, acq)) {
    const rows = `SELECT * EXCLUDE (nlink, fileset) FROM read_parquet(${sqlString(path)}, hive_partitioning = false)`;
    await query(data, `COPY (${rows}) TO ${sqlString(`${path}.new`)} (FORMAT parquet)`);
    renameSync(`${path}.new`, path);
  }
}

test.each(DAYS)(
  'a column that the snapshot of %s lacks is null there, and keeps its values in the other',
  async (acq) => {
    const data = await newData();
    for (const day of DAYS) await ingest(data, LINES, { acq: day });
    await dropColumns(data, acq);

    const sql = 'SELECT acq::VARCHAR AS day, tld, nlink, fileset FROM history ORDER BY ALL';
    const valuesOn = (day) => (day === acq ? { nlink: null, fileset: null } : { nlink: 1, fileset: 'set' });
    expect(await query(data, sql)).toEqual(
      DAYS.flatMap((day) => ['a', 'b'].map((tld) => ({ day, tld, ...valuesOn(day) }))),
    );
  },
);

test('a column that no snapshot has is null and has its type, in SQL and in the library', async () => {
  const data = await newData();
  await ingest(data, LINES);
  const read = async () => {
    for await (const batch of readSnapshot({ data, columns: ['path', 'nlink', 'fileset'] }))
      return { row: batch.get(0).toJSON(), types: batch.schema.fields.map(String) };
  };
  const { types } = await read();

  await dropColumns(data);
  expect(await read()).toEqual({ row: { path: '/home/a/f', nlink: null, fileset: null }, types });
  expect(await query(data, 'SELECT DISTINCT nlink, typeof(nlink) AS type FROM files')).toEqual([
    { nlink: null, type: 'BIGINT' },
  ]);
});

test("the kernel's reader gives nulls for an absent column, not the values of the file before", async () => {
  const data = await newData();
  await ingest(data, LINES);
  const [group] = readRowGroups(filesOf(data)[0]);
  const older = { ...group, chunks: group.chunks.filter(({ column }) => column !== 'nlink') };
  const cells = await withKernel((kernel) => {
    const reader = new TableReader(kernel, ['nlink']);
    return [group, older].map((each) => {
      reader.load(each);
      return kernel.bytes.readBigInt64LE(slotAddress(reader.table, 'nlink'));
    });
  });
  expect(cells).toEqual([1n, NULL_CELL]);
});

test('an unchanged leaf with fewer columns is written again, not linked', async () => {
  const data = await newData();
  await ingest(data, LINES, { acq: DAYS[0] });
  const manifest = requireSnapshot(data, 'fs');
  const leaves = readLeaves(data, manifest);
  leaves[0].nulls.pop();
  writeFileSync(leavesPath(data, manifest), JSON.stringify(leaves));

  await ingest(data, LINES, { acq: DAYS[1] });
  expect(filesOf(data, DAYS[1]).map((path) => statSync(path).nlink)).toEqual([1, 2]);
});
