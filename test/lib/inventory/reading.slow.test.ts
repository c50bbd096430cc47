import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { listingDate } from '../../../lib/pipeline/run/listing-date.js';
import { listSnapshots } from '../../../lib/store/snapshot/catalog.js';
import { line, listingOf } from '../../helpers/listing.js';
import { ingest, newData, query } from '../../helpers/pipeline.js';

const NAMES = [
  'plain',
  'a -- b|c=d',
  'line\nbreak',
  'back\\slash\\n',
  '50%',
  '%41',
  'trailing ',
  'žluť 数据',
  '#x',
  "it's",
];
const linesWith = (kept) => NAMES.map((name, at) => line(`/home/ana/${name}`, { inode: at + 1, misc: 'FAu+' }, kept));
const CLEAN = linesWith('/|=');
const text = (lines, end = '\n') => lines.map((each) => each + end).join('');

async function rowsOf(content, options) {
  const data = await newData();
  await ingest(data, content, options);
  return query(data, 'FROM files ORDER BY path');
}

test('every field is read by its key', async () => {
  const show =
    '|MISC=FAu|nlink=2|unknown=x|size=9007199254740993|modify=1999-12-31%2023%3A59%3A59.000001|heat=%2B1.50000000000000E%2B008|';
  expect(await rowsOf([`18446744073709551615 4294967295 0  ${show} -- /scratch/bo/f`])).toEqual([
    {
      ...{
        path: '/scratch/bo/f',
        tld: 'bo',
        size: 9007199254740993n,
        modify: '1999-12-31 23:59:59.000001',
        heat: 1.5e8,
      },
      ...{ misc: 'FAu', inode: 2n ** 64n - 1n, generation: 4294967295, nlink: 2, device: 'fs', acq: '2025-02-01' },
      ...Object.fromEntries(
        'kballoc access create uid gid pool mode change fileset path_bytes'.split(' ').map((name) => [name, null]),
      ),
    },
  ]);
});

describe('reads like a clean listing', () => {
  const half = listingOf(CLEAN).length >> 1;
  test.each([
    ["ESCAPE '%'", linesWith('')],
    ["ESCAPE '%/, '", linesWith('/, ')],
    ["ESCAPE '%|/,:; @#=+'", linesWith('|/,:; @#=+')],
    ['backslash escaping', linesWith(null)],
    ['backslash escaping with CRLF', linesWith(null).map((each) => `${each}\r`)],
    ['a BOM', Buffer.from(`\ufeff${text(CLEAN)}`)],
    ['CRLF', Buffer.from(text(CLEAN, '\r\n'))],
    ['CR', Buffer.from(text(CLEAN, '\r'))],
    ['no last newline', Buffer.from(CLEAN.join('\n'))],
    ['UTF-16LE', Buffer.from(`\ufeff${text(CLEAN, '\r\n')}`, 'utf16le')],
    ['UTF-16BE in gzip', gzipSync(Buffer.from(`\ufeff${text(CLEAN)}`, 'utf16le').swap16())],
    [
      'blank lines, comments and log lines',
      CLEAN.flatMap((each) => ['', '# note', '[I] 7 files scanned. -- /x', '  ', each]),
    ],
    [
      'gzip members that cut a line',
      Buffer.concat([gzipSync(listingOf(CLEAN).subarray(0, half)), gzipSync(listingOf(CLEAN).subarray(half))]),
    ],
    ['gzip padded with zeros', Buffer.concat([gzipSync(listingOf(CLEAN)), Buffer.alloc(512)])],
    ['lines in another order', CLEAN.toReversed()],
  ])('%s', async (_, content) => {
    const expected = await rowsOf(CLEAN);
    expect(expected.map((row) => row.path).sort()).toEqual(NAMES.map((name) => `/home/ana/${name}`).sort());
    expect(await rowsOf(content)).toEqual(expected);
    expect(await rowsOf(content, { chunkLines: 3 })).toEqual(expected);
  });

  test('a folder of chunks, with a warning if one is missing', async () => {
    const data = await newData();
    const folder = join(dirname(data), 'chunks');
    mkdirSync(folder);
    writeFileSync(join(folder, 'list-000.gz'), gzipSync(listingOf(CLEAN.slice(0, 4))));
    writeFileSync(join(folder, 'list-002.gz'), gzipSync(listingOf(CLEAN.slice(4))));
    const summary = await ingest(data, folder, { keepFlat: true });
    expect(await query(data, 'FROM files ORDER BY path')).toEqual(await rowsOf(CLEAN));
    expect(summary.warnings).toEqual([expect.stringContaining('lacks the chunk before list-002.gz')]);
    expect(summary.isPartial).toBe(true);
    expect(
      await query(data, `SELECT count(*) AS n, min(tld) AS tld FROM '${summary.paths.flat}/list-002.parquet'`),
    ).toEqual([{ n: 6, tld: 'ana' }]);
  });
});

describe('escaping', () => {
  const paths = async (...args) => (await rowsOf(...args)).map((row) => row.path);

  test('a literal %20 stays literal when the attributes have raw spaces', async () => {
    expect(await paths([line('/home/a/b%20c', {}, null)])).toEqual(['/home/a/b%20c']);
  });

  test('an unescaped name may end in a carriage return', async () => {
    expect(await paths([line('/home/a/Icon\r', {}, null), line('/home/a/b', {}, null)])).toEqual([
      '/home/a/Icon\r',
      '/home/a/b',
    ]);
  });

  test('evidence late in the listing counts', async () => {
    const lines = [...Array.from({ length: 3000 }, (_, at) => `/home/a/x${at}`), '/home/a/%C3%A9', '/home/a/100%'];
    expect(await paths(lines.map((path) => line(path, {}, null)))).toEqual(expect.arrayContaining(lines.slice(-2)));
  });

  test('a guess is reported, and the flag settles it', async () => {
    const ambiguous = ['1 1 0  |size=1| -- /home/a/%C3%A9'];
    expect((await ingest(await newData(), ambiguous)).warnings).toEqual([
      expect.stringContaining('--escape backslash'),
    ]);
    expect(await paths(ambiguous)).toEqual(['/home/a/é']);
    expect(await paths(ambiguous, { escape: 'backslash' })).toEqual(['/home/a/%C3%A9']);
  });
});

describe('odd values are kept', () => {
  test('years beyond pandas and before 1970 are flagged', async () => {
    const data = await newData();
    const times = ['2263-01-01 00:00:00', '30828-09-14 02:48:05.47758', '1601-01-01 00:00:00', '1969-12-31 23:59:59.5'];
    const summary = await ingest(
      data,
      [...times, '292277026596-12-04 15:30:07'].map((modify, at) => line(`/home/a/${at}`, { modify })),
    );
    expect((await query(data, 'SELECT modify FROM files ORDER BY path LIMIT 4')).map((row) => row.modify)).toEqual(
      times,
    );
    expect(summary).toMatchObject({
      files: 5,
      unusualTimes: 4,
      warnings: [expect.stringContaining('4 rows kept with an unusual time')],
    });
  });

  test('sizes whose sum passes 64 bits', async () => {
    const data = await newData();
    await ingest(data, [line('/home/a/small')], { acq: '2025-01-01' });
    const summary = await ingest(
      data,
      [1, 2, 3].map((at) => line(`/home/a/${at}`, { size: 2n ** 63n - 1n, uid: 4294967295 })),
    );
    expect([summary.bytes, summary.churn.created_bytes]).toEqual(Array(2).fill(String(3n * (2n ** 63n - 1n))));
  });

  test('a path far beyond PATH_MAX', async () => {
    const path = `/home/a${'/deep'.repeat(100_000)}`;
    expect((await rowsOf([line('/home/a/b'), line(path)]))[1].path).toBe(path);
  });

  test('a path listed twice becomes one row, whatever the order', async () => {
    const twice = [line('/home/a/f', { size: 1 }), line('/home/a/f', { size: 2, modify: '2025-01-20 00:00:00' })];
    for (const lines of [twice, twice.toReversed()]) expect(await rowsOf(lines)).toMatchObject([{ size: 2 }]);
  });
});

describe('bad input is refused with its cause, and publishes nothing', () => {
  const gzip = gzipSync(listingOf(Array.from({ length: 3000 }, (_, at) => line(`/home/a/${at}`))));
  const withThird = (bad) => [CLEAN[0], '', bad, CLEAN[1]];
  test.each([
    [
      'a bad number',
      withThird(line('/home/a/x', { size: '12x' })),
      /\.list:3: .*size is "12x", which is not a whole number/,
    ],
    [
      'a day that does not exist',
      withThird(line('/home/a/x', { modify: '2023-02-29 00:00:00.000000' })),
      /:3: .*modify is "2023-02-29/,
    ],
    ['half a line', withThird(CLEAN[2].slice(0, 60)), /:3: .*no " -- "/],
    ['a broken escape', withThird(`${CLEAN[0]}%4`), /:3: .*two hex digits/],
    ['a relative path', withThird(line('a/x')), /:3: .*not absolute/],
    ['a NUL in a path', withThird(line('/a/x\0y')), /:3: .*NUL/],
    ['two lines run together', withThird(`${CLEAN[2]}\r${CLEAN[3]}`), /:3: .*carriage return/],
    ['an error from mmapplypolicy', withThird('[E] Error on sort'), /:3: .*does not start with an inode/],
    ['no keys', ['7 1 0  1500:2048:8 -- /home/a/b'], /no key=value fields.*--policy/],
    ['a long line', withThird(line(`/${'x'.repeat(1 << 20)}`)), /:3: .*longer than the limit of 1.0 MiB/],
    ['an endless line', Buffer.alloc(40 << 20, 'x'), /:1: .*longer than the limit/],
    ['a cut-off gzip', gzip.subarray(0, gzip.length >> 1), /cut off/],
    ['a gzip without its last byte', gzip.subarray(0, -1), /cut off/],
    [
      'a gzip with a flipped bit',
      Buffer.from(gzip).fill(gzip.at(-6) ^ 1, gzip.length - 6, gzip.length - 5),
      /corrupt gzip/,
    ],
    ['a hole between gzip members', Buffer.concat([gzip, Buffer.alloc(100), gzip]), /corrupt gzip/],
    [
      'a gzip bomb',
      Buffer.concat([gzip, ...Array(200).fill(gzipSync(Buffer.alloc(1 << 20, `#${' '.repeat(999)}\n`)))]),
      /limit of 200 times/,
    ],
    ['Parquet', Buffer.from('PAR1\x15\x04'), /is a Parquet file/],
    ['xz', Buffer.from('fd377a585a00', 'hex'), /compressed with xz/],
    ['a program', readFileSync('/bin/true'), /binary file/],
    ['CSV', Buffer.from('path,size\n/a,1\n'), /not a listing.*line 1/],
    ['an empty file', [], /is empty.*--allow-empty/],
    ['only comments', ['# nothing'], /is empty/],
  ])('%s', async (_, content, message) => {
    const data = await newData();
    await expect(ingest(data, content)).rejects.toThrow(message);
    expect(listSnapshots(data, 'fs')).toEqual([]);
  });

  test('more tlds than the limit', async () => {
    const lines = Array.from({ length: 200_001 }, (_, at) => `${at} 1 0  |size=1| -- /home/${at}/f`);
    await expect(ingest(await newData(), lines, { escape: 'percent' })).rejects.toThrow('limit of 200,000 tlds');
  });

  test.each([
    ['plain', (bytes) => bytes],
    ['gzip', gzipSync],
  ])('line numbers count from the start of a %s file in many chunks', async (_, pack) => {
    const lines = Array.from({ length: 50 }, (_, at) =>
      at === 13 || at === 41 ? `junk \xff${at}` : line(`/home/a/${at}`),
    );
    const [data, content] = [await newData(), pack(listingOf(lines))];
    await expect(ingest(data, content, { chunkLines: 6 })).rejects.toThrow(/:14: /);
    await expect(ingest(data, content, { chunkLines: 6, maxBadLines: 1 })).rejects.toThrow(/:42: .*--max-bad-lines 1/);
    const summary = await ingest(data, content, { chunkLines: 6, maxBadLines: 2 });
    expect(summary).toMatchObject({ files: 48, badLines: 2, isPartial: true });
    expect(readFileSync(summary.paths.badLines, 'latin1')).toMatch(
      /^# .*:14: .*\njunk \xff13\n# .*:42: .*\njunk \xff41\n$/,
    );
  });

  test('an empty listing is accepted when allowed', async () => {
    const data = await newData();
    await ingest(data, CLEAN, { acq: '2025-01-01' });
    expect((await ingest(data, [], { allowEmpty: true })).churn).toMatchObject({
      deleted: '10',
      deleted_bytes: '1000',
      modified: '0',
    });
    expect(await query(data, 'FROM files')).toEqual([]);
  });
});

test.each([
  ['/x/list-policy_p_ext_slurm-20240101_2024-08-21T14:24:32/raw/a.gz', '2024-08-21'],
  ['/x/list-policy_p_ext_slurm-77_2024-08-21T14:24:32/chunks', '2024-08-21'],
  ['/2020-01-01/scratch_20240309.list', '2024-03-09'],
])('the date of %s is %s', (path, date) => {
  expect(listingDate(path)).toBe(date);
});

test('a name without a date asks for one', () => {
  expect(() => listingDate('/2020-01-01/list-29582179.list')).toThrow('--acq');
});
