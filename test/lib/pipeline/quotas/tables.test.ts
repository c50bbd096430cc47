import { expect, test } from 'vitest';
import { chooseFileSystem, placeQuotas } from '../../../../lib/pipeline/quotas/junctions.js';
import { parseFilesets, parseQuotas } from '../../../../lib/pipeline/quotas/tables.js';
import { filesetRow, filesetText, QUOTA_HEADER, quotaRow, quotaText } from '../../../helpers/quotas.js';

const quotasOf = (text) => parseQuotas({ name: 'q.txt', text });
const filesetsOf = (rows) => parseFilesets({ name: 'f.txt', text: filesetText(rows) });
const LAYOUT = { device: 'projects', tops: ['/data/project'], roots: ['/data/user', '/data/project'] };
const place = (quotas, filesets, layout = LAYOUT) =>
  placeQuotas(quotasOf(quotaText(quotas)), filesetsOf(filesets), layout);

const ANA = quotaRow('USR', 1500, 'ana', {
  kib: [5000, 4096, 8192, '6 days'],
  inodes: [12, 0, 50],
  within: [7, 'labs'],
});
const LABS = quotaRow('FILESET', 7, 'labs', { kib: [-64], inodes: [9, 5, 10, 'expired'] });

test('a row gives blocks and inodes, soft and hard, and 0 is no limit', () => {
  expect(quotasOf(quotaText([ANA, LABS, quotaRow('GRP', 20, 'a:b c')]))).toEqual([
    {
      fileSystem: 'fs1',
      kind: 'user',
      id: 1500,
      name: 'ana',
      fileset: 'labs',
      filesetId: '7',
      kib: { used: 5000, soft: 4096, hard: 8192, grace: '6 days' },
      inodes: { used: 12, hard: 50 },
    },
    expect.objectContaining({
      kind: 'fileset',
      kib: { used: -64 },
      inodes: { used: 9, soft: 5, hard: 10, grace: 'expired' },
    }),
    { fileSystem: 'fs1', kind: 'group', id: 20, name: 'a:b c', kib: { used: 0 }, inodes: { used: 0 } },
  ]);
});

const swapped = (text) => text.replace(/^((?:[^:\n]*:){10})([^:]*:)([^:]*:)/gm, '$1$3$2');

test.each([
  ['a repeated header', quotaText([ANA]) + quotaText([LABS])],
  ['a second header in another order', quotaText([ANA]) + swapped(quotaText([LABS]))],
  ['rows without a newline between them', quotaText([ANA + LABS])],
  ['blank lines, indents and a prompt', `# mmrepquota -Y fs1\n\n  ${QUOTA_HEADER}\n\n  ${ANA} \n${LABS}`],
  ['another letter case', quotaText([ANA, LABS]).toLowerCase()],
])('%s reads like clean output', (_, text) => {
  expect(quotasOf(text)).toEqual(quotasOf(quotaText([ANA, LABS])));
});

test.each([
  ['ana USR 2048 4096', 'q.txt has no header line of `mmrepquota -Y`'],
  [`${ANA}\n${QUOTA_HEADER}`, 'q.txt:1: a row comes before the header line'],
  [quotaText([ANA.replace('4096', '4G')]), 'q.txt:3: blockQuota is "4G", where a whole number is needed'],
  [quotaText([ANA.replace('USR', 'PRJ')]), 'q.txt:3: quotaType is "PRJ"'],
  [quotaText([ANA.replace('ana', 'a:na')]), 'q.txt:3: the line has more fields than the header'],
  [quotaText([ANA]).replace('blockLimit', 'other'), 'q.txt:3: the header has no blockLimit'],
  [quotaText([LABS, 'mmrepquota: Command failed. Examine previous error messages.']), 'q.txt:4: mmrepquota failed'],
])('bad output is refused with its cause (%#)', (text, message) => {
  expect(() => quotasOf(text)).toThrow(message);
});

test('a row that is cut anywhere is refused', () => {
  for (let length = 1; length < ANA.length; length++)
    expect(() => quotasOf(quotaText([LABS]) + ANA.slice(0, length)), `at ${length}`).toThrow('q.txt:4: ');
});

test('filesets map to tlds by their junctions, not by their names', () => {
  const latin1 = Buffer.from('/data/project/caf\xe9', 'latin1');
  const junctions = {
    root: ['/data', 'outside'],
    projects: ['/data/project', 'device'],
    p17: ['/data/project/génomique: 100%41', 'tld', 'génomique: 100%41'],
    raw: ['/data/project/imaging/2025/raw', 'below', 'imaging'],
    imaging: ['/data/user/imaging', 'outside'],
    near: ['/data/project2', 'outside'],
    old: [undefined, 'unlinked'],
    cafe: [latin1, 'tld', 'caf%E9'],
  };
  const names = Object.keys(junctions);
  const placed = place(
    [...names.map((name, id) => quotaRow('FILESET', id, name)), quotaRow('USR', 9, 'ana', { within: [3, 'raw'] })],
    names.map((name, id) => filesetRow(id, name, junctions[name][0])),
  );
  expect(placed.map((each) => [each.name, each.place, each.tld])).toEqual([
    ...names.map((name) => [name, junctions[name][1], junctions[name][2]]),
    ['ana', 'below', 'imaging'],
  ]);
});

test('the fileset above a device is its own, and the longest root decides the tld', () => {
  const layout = { ...LAYOUT, roots: ['/data/project/', '/data/project/core'] };
  const filesets = [filesetRow(0, 'root', '/data'), filesetRow(1, 'em', '/data/project/core/em')];
  expect(place([quotaRow('FILESET', 0, 'root'), quotaRow('FILESET', 1, 'em')], filesets, layout)).toMatchObject([
    { place: 'device' },
    { place: 'tld', tld: 'em' },
  ]);
});

test('output of -n gets its names from mmlsfileset, and a repeated row counts once', () => {
  const rows = [
    quotaRow('FILESET', 7, '7'),
    quotaRow('FILESET', 7, '7'),
    quotaRow('USR', 5, '5', { within: [7, '7'] }),
  ];
  expect(place(rows, [filesetRow(7, 'labs', '/data/project/labs')])).toMatchObject([
    { name: 'labs', tld: 'labs' },
    { name: '5', fileset: 'labs', tld: 'labs' },
  ]);
});

test('dependent filesets count toward the maxInodes of the independent one', () => {
  const rows = [100, 30, 7].map((used, at) => quotaRow('FILESET', at + 1, `f${at + 1}`, { inodes: [used] }));
  const filesets = [
    filesetRow(1, 'f1', '/data/project/a', { max: 1000 }),
    filesetRow(2, 'f2', '/data/project/a/b', { space: 1 }),
    filesetRow(3, 'f3', '/data/project/a/c', { max: 50 }),
  ];
  expect(place(rows, filesets).map((each) => each.inodeSpace)).toEqual([
    { used: 130, hard: 1000 },
    undefined,
    { used: 7, hard: 50 },
  ]);
});

test("of several file systems only the device's is taken", () => {
  const rows = quotasOf(quotaText(['fs1', 'fs2'].map((fs) => quotaRow('FILESET', 0, 'root', { fs }))));
  const filesets = filesetsOf([filesetRow(0, 'root', '/scratch'), filesetRow(0, 'root', '/data', { fs: 'fs2' })]);
  expect(chooseFileSystem(rows, filesets, LAYOUT)).toBe('fs2');
  expect(chooseFileSystem(rows, [], { ...LAYOUT, device: 'fs1' })).toBe('fs1');
  expect(chooseFileSystem(rows, filesets, { ...LAYOUT, fileSystem: 'fs1' })).toBe('fs1');
  expect(() => chooseFileSystem(rows, [], LAYOUT)).toThrow('devices.projects.gpfs_device');
  expect(() => chooseFileSystem(rows.slice(0, 1), [], { ...LAYOUT, fileSystem: 'fs2' })).toThrow(
    'of fs1, and not of fs2',
  );
});
