import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { packagePath } from '../../../lib/base/package.js';
import { percentEncode } from '../../../lib/base/text/names.js';
import { ilm, ilmJson } from '../../helpers/cli.js';
import { line, listingOf } from '../../helpers/listing.js';
import { ingest, newData, query } from '../../helpers/pipeline.js';
import { policyFile } from '../../helpers/policy.js';
import { scratch } from '../../helpers/scratch.js';

const PATH = '/scratch/lee/a -- b|c\\n%41\n.txt';
const ESCAPED = '/scratch/lee/a -- b|c\\\\n%41\\n.txt';
const [READ, WRITTEN, CHANGED, BORN] = [
  '2025-01-20 04:05:06.000000',
  '2024-12-31 23:59:59.750000',
  '2025-01-01 00:00:00.000001',
  '2023-06-07 08:09:10.500000',
];

const joined = (separator, names) =>
  names
    .split(' ')
    .map((name) => `VARCHAR(${name})`)
    .join(` || '${separator}' || `);
const listPolicy = (show, kept) =>
  `RULE EXTERNAL LIST 'all' EXEC '' ${kept === undefined ? '' : `ESCAPE '%${kept}'`}\nRULE LIST 'all' ${show ? `SHOW(${show})` : ''}`;
const record = (show, kept) =>
  kept === undefined
    ? `901 77 0  ${show} -- ${ESCAPED}`
    : `901 77 0  ${percentEncode(Buffer.from(show), kept)} -- ${percentEncode(Buffer.from(PATH), kept)}`;

/** The rows without their null columns. */
async function read(policy, content, options = {}) {
  const data = await newData();
  await ingest(data, content, { policy: policy && policyFile(policy), ...options });
  const times = ['access', 'create', 'modify', 'change'].map(
    (name) => `strftime("${name}", '%Y-%m-%d %H:%M:%S.%f') AS "${name}"`,
  );
  const rows = await query(data, `SELECT * EXCLUDE (device, acq, tld) REPLACE (${times}) FROM files ORDER BY path`);
  return rows.map((row) => Object.fromEntries(Object.entries(row).filter(([, value]) => value !== null)));
}

const IDENTITY = { path: PATH, inode: 901, generation: 77 };
const [size, kballoc, uid, gid, nlink, mode, fileset, pool] = [5000, 16, 3100, 410, 2, '-rw-r-----', 'chem', 'fast'];
const midnight = (day) => `${day} 00:00:00.000000`;
const age = (time) => `DAYS(CURRENT_TIMESTAMP)-DAYS(${time}_TIME)`;
const AGES = ['CREATION', 'CHANGE', 'MODIFICATION', 'ACCESS'].map(age).join(' ');
const FROM_AGES = {
  create: midnight('2024-02-01'),
  change: midnight('2025-01-01'),
  modify: midnight('2024-12-31'),
  access: midnight('2025-02-01'),
};
const STATE =
  "CASE WHEN XATTR('dmapi.IBMObj') IS NOT NULL THEN 'M' WHEN XATTR('dmapi.IBMPMig') IS NOT NULL THEN 'P' ELSE 'R' END";
const SHORT_KEYS = `s=5000 a=16 u=3100 g=410 m=FAu p=${mode} ac=2025-01-20 04:05:06 mt=2024-12-31 23:59:59 cr=2023-06-07 08:09:10 nl=2`;
const FROM_SHORT_KEYS = {
  size,
  kballoc,
  uid,
  gid,
  misc: 'FAu',
  mode,
  access: READ,
  modify: '2024-12-31 23:59:59.000000',
  create: '2023-06-07 08:09:10.000000',
  nlink,
};

test.each([
  [
    'bars, all encoded but slashes',
    joined('|', 'FILE_SIZE MODIFICATION_TIME ACCESS_TIME CHANGE_TIME USER_ID GROUP_ID').concat(
      " || '|' || MODE || '|' || FILESET_NAME || '|' || POOL_NAME || '|' || VARCHAR(NLINK)",
    ),
    '/',
    `5000|${WRITTEN}|${READ}|${CHANGED}|3100|410|${mode}|chem|fast|2`,
    { size, modify: WRITTEN, access: READ, change: CHANGED, uid, gid, mode, fileset, pool, nlink },
  ],
  ['colons', joined(':', 'USER_ID FILE_SIZE KB_ALLOCATED'), undefined, '3100:5000:16', { uid, size, kballoc }],
  [
    'ages in days',
    joined(' ', `KB_ALLOCATED FILE_SIZE ${AGES} GROUP_ID USER_ID`),
    undefined,
    '16 5000 366 31 32 0 410 3100',
    { kballoc, size, ...FROM_AGES, gid, uid },
  ],
  [
    'ages and links',
    joined(' ', `KB_ALLOCATED FILE_SIZE ${AGES} NLINK GROUP_ID USER_ID`),
    undefined,
    '16 5000 366 31 32 0 2 410 3100',
    { kballoc, size, ...FROM_AGES, nlink, gid, uid },
  ],
  [
    'two spaces',
    joined('  ', 'KB_ALLOCATED FILE_SIZE USER_ID FILESET_NAME'),
    undefined,
    '16  5000  3100  chem',
    { kballoc, size, uid, fileset },
  ],
  ['no SHOW', '', undefined, '', {}],
  [
    'bars at both ends',
    `'|' || ${joined('|', 'FILE_SIZE MODIFICATION_TIME')} || '|'`,
    '|/,:; @#',
    `|5000|${WRITTEN}|`,
    { size, modify: WRITTEN },
  ],
  ['size and links', joined(' ', 'FILE_SIZE NLINK'), undefined, '5000 2', { size, nlink }],
  ['allocation and links', joined(' ', 'KB_ALLOCATED NLINK'), undefined, '16 2', { kballoc, nlink }],
  [
    'asterisks',
    joined(' * ', 'KB_ALLOCATED FILE_SIZE USER_ID FILESET_NAME CREATION_TIME'),
    undefined,
    `16 * 5000 * 3100 * chem * ${BORN}`,
    { kballoc, size, uid, fileset, create: BORN },
  ],
  [
    'a mode between numbers',
    joined(' ', 'FILE_SIZE MODE KB_ALLOCATED'),
    undefined,
    `5000 ${mode} 16`,
    { size, mode, kballoc },
  ],
  [
    'a fileset between numbers',
    joined(' ', 'USER_ID GROUP_ID FILESET_NAME FILE_SIZE KB_ALLOCATED'),
    undefined,
    '3100 410 chem 5000 16',
    { uid, gid, fileset, size, kballoc },
  ],
  [
    'mode and flags',
    joined('  ', 'USER_ID GROUP_ID MODE MISC_ATTRIBUTES'),
    undefined,
    `3100  410  ${mode}  FAu+`,
    { uid, gid, mode, misc: 'FAu+' },
  ],
  [
    'mixed spacing',
    `VARCHAR(KB_ALLOCATED) || '  ' || ${joined(' ', 'FILE_SIZE USER_ID GROUP_ID')}`,
    undefined,
    '16  5000 3100 410',
    { kballoc, size, uid, gid },
  ],
  [
    'day numbers and a state',
    `${joined(' ', 'FILESET_NAME POOL_NAME FILE_SIZE KB_ALLOCATED USER_ID GROUP_ID DAYS(CREATION_TIME) DAYS(MODIFICATION_TIME) DAYS(CHANGE_TIME) DAYS(ACCESS_TIME)')} || ' ' || ${STATE}`,
    '/, ',
    'chem fast 5000 16 3100 410 738917 739251 739252 739283 M',
    { fileset, pool, size, kballoc, uid, gid, ...FROM_AGES, misc: 'FMV' },
  ],
  [
    'times split by spaces',
    joined(' ', 'ACCESS_TIME MODIFICATION_TIME FILE_HEAT'),
    undefined,
    `${READ} ${WRITTEN} +2.50000000000000E-001`,
    { access: READ, modify: WRITTEN, heat: 0.25 },
  ],
  [
    'the path and name, unescaped',
    joined('|', 'PATH_NAME NAME POOL_NAME'),
    undefined,
    `${ESCAPED}|${ESCAPED.slice(13)}|fast`,
    { pool },
  ],
  [
    'guards, cuts, padding and seconds',
    `' ' CASE WHEN FILE_HEAT IS NULL THEN '-' ELSE VARCHAR(FILE_HEAT) END ',' SUBSTR(VARCHAR(ACCESS_TIME), 0, 10) ',' CHAR(FILE_SIZE, 8) ','
       VARCHAR(INTEGER((MODIFICATION_TIME - TIMESTAMP(0)) SECONDS)) ',' XATTR('user.note')`,
    undefined,
    ' -,2025-01-20,5000    ,86400,any, text',
    { access: midnight('2025-01-20'), size, modify: midnight('1970-01-02') },
  ],
])('a listing with %s is read by its policy', async (_, show, kept, shown, expected) => {
  expect(await read(listPolicy(show, kept), [record(shown, kept)])).toEqual([{ ...IDENTITY, ...expected }]);
});

test('captured script output with short keys is read with or without its policy', async () => {
  const names = {
    s: 'FILE_SIZE',
    a: 'KB_ALLOCATED',
    u: 'USER_ID',
    g: 'GROUP_ID',
    m: 'MISC_ATTRIBUTES',
    p: 'MODE',
    ac: 'ACCESS_TIME',
    mt: 'MODIFICATION_TIME',
    cr: 'CREATION_TIME',
    nl: 'NLINK',
  };
  const show = Object.entries(names).map(
    ([key, name]) => `' ${key}=' || ${name.endsWith('TIME') ? `SUBSTR(VARCHAR(${name}), 1, 19)` : `VARCHAR(${name})`}`,
  );
  const lines = [`<0> 901 77 0 ${SHORT_KEYS} -- ${ESCAPED}`];
  for (const policy of [listPolicy(show.join(' || ')), undefined])
    expect(await read(policy, lines)).toEqual([{ ...IDENTITY, ...FROM_SHORT_KEYS }]);
});

describe('internal records', () => {
  const counted = (text) => `${text.includes('\\n') ? '-' : ''}${text.length}!${text}`;
  const internal = (path, show) =>
    `5001:000fffffffffffff:0000000000000385:4d:10:2c172b:10002:0:${counted(path)}:4!fast${show ? `;${counted(show)}` : ''}`;
  const keyed = internal(ESCAPED.slice('/scratch/'.length), `|size=5000|access=${READ}|path=${ESCAPED}|misc=FAu|`);
  const expected = [{ ...IDENTITY, size, access: READ, pool, misc: 'FAu' }];

  test('take the whole path from the SHOW text, with or without the policy', async () => {
    const show =
      "'|size=' || VARCHAR(FILE_SIZE) || '|access=' || VARCHAR(ACCESS_TIME) || '|path=' || PATH_NAME || '|misc=' || MISC_ATTRIBUTES || '|'";
    for (const policy of [listPolicy(show), undefined]) expect(await read(policy, [keyed])).toEqual(expected);
  });

  test('otherwise need the scanned directory, and leave a lone backslash alone', async () => {
    const lines = [internal('lee/a\\b\r', '5000')];
    const policy = listPolicy('FILE_SIZE');
    expect((await read(policy, lines, { roots: ['/scratch'] }))[0].path).toMatch(/^\/scratch\//);
    expect(await read(policy, lines, { roots: ['/gpfs/fs1'] })).toEqual([
      { ...IDENTITY, path: '/gpfs/fs1/lee/a\\b\r', size, pool },
    ]);
    await expect(read(policy, lines)).rejects.toThrow('--root DIR');
  });

  test('are refused when cut off', async () => {
    await expect(read(undefined, [keyed, keyed.slice(0, -3)])).rejects.toThrow(/:2: .*cut off/);
  });
});

test('a listing without keys asks for its policy, whatever bad lines are allowed', async () => {
  for (const shown of ['3100:5000:16', '']) {
    await expect(read(undefined, [record(shown)], { maxBadLines: 9 })).rejects.toThrow(
      'Pass the policy that wrote the listing with --policy FILE',
    );
  }
});

test.each([
  [listPolicy(joined(':', 'USER_ID FILE_SIZE')), /:1: .*"3100:5000:16" is not what the policy's SHOW clause writes/],
  [listPolicy('VARCHAR(USER_ID) || VARCHAR(FILE_SIZE)'), /cannot be told apart/],
  ['RULE DELETE', /has no LIST rule/],
])('the wrong policy is refused: %j', async (policy, message) => {
  await expect(read(policy, [record('3100:5000:16')])).rejects.toThrow(message);
});

test("of a policy's lists, the lines or else the file's name tell which one this is", async () => {
  const policy = "RULE LIST 'sizes' SHOW(FILE_SIZE) RULE LIST 'owners' SHOW(USER_ID) RULE LIST 'modes' SHOW(MODE)";
  expect(await read(policy, [record(mode)])).toEqual([{ ...IDENTITY, mode }]);
  await expect(read(policy, [record('3100')])).rejects.toThrow("could be the list 'sizes' or 'owners'");
  const named = join(scratch(), 'run.list.owners');
  writeFileSync(named, listingOf([record('3100')]));
  expect(await read(policy, named)).toEqual([{ ...IDENTITY, uid }]);
});

test('a keyed listing reads the same with its policy as without', async () => {
  const lines = [line(PATH, { change: CHANGED, nlink, fileset })];
  expect(await read(`include(${packagePath('policies/list-path-external')})`, lines)).toEqual(
    await read(undefined, lines),
  );
});

test('ingest --policy gives churn from the columns that exist, and names those that do not', async () => {
  const [data, folder] = [await newData(), scratch()];
  const policy = policyFile(listPolicy(`VARCHAR(FILE_SIZE) || ' ' || ${STATE} || ' ' || VARCHAR(BLOCKSIZE)`));
  await ingest(data, ['1 1 0  10 R 4096 -- /scratch/lee/old'], { policy });
  writeFileSync(join(folder, 'day2'), '2 1 0  25 P 4096 -- /scratch/lee/new\n');
  const run = await ilm([
    'ingest',
    join(folder, 'day2'),
    '--device',
    'fs',
    '--acq',
    '2025-02-02',
    '--policy',
    policy,
    '--data',
    data,
  ]);
  expect(run.exitCode, run.stderr).toBe(0);
  expect(run.stdout + run.stderr).toMatch(/BLOCKSIZE\), which no column holds/);
  expect(run.stdout + run.stderr).toContain('does not show kballoc, access, modify, uid, gid');
  const rows = await ilmJson(['query', 'SELECT created_bytes, deleted_bytes, modified FROM churn', '--data', data]);
  expect(rows).toEqual([{ created_bytes: 25, deleted_bytes: 10, modified: null }]);
});
