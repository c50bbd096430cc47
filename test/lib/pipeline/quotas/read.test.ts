import { rmSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { inlineExecutor } from '../../../../lib/base/threads/task.js';
import { readQuotas } from '../../../../lib/pipeline/quotas/read.js';
import { findReading } from '../../../../lib/store/quotas/reading.js';
import { writeProgram } from '../../../helpers/cluster.js';
import { filesetRow, filesetText, quotaRow, quotaSite, quotaText, standInCommand } from '../../../helpers/quotas.js';
import { scratch } from '../../../helpers/scratch.js';

const QUOTAS = quotaText([quotaRow('FILESET', 1, 'p1', { kib: [10, 20] })]);
const FILESETS = filesetText([filesetRow(1, 'p1', '/data/project/genomics')]);
const MAPPED = [expect.objectContaining({ name: 'p1', tld: 'genomics', kib: { used: 10, soft: 20 } })];
const DAY = { device: 'fs', acq: '2025-02-01' };

async function scanning(device = {}) {
  const bin = scratch();
  standInCommand(bin, 'mmrepquota', '-Y fs1', QUOTAS);
  standInCommand(bin, 'mmlsfileset', 'fs1 -Y', FILESETS);
  const site = await quotaSite({ gpfs_device: 'fs1', ...device }, { gpfs: { enabled: true, bin } });
  const run = { ...DAY, startedAt: '2025-02-01T04:00:00Z', roots: ['/data/project'], scan: { path: '/data/project' } };
  return {
    ...site,
    bin,
    keys: site.context.site.devices.fs,
    read: (request = {}, changes = {}, wasScannedByGpfs = false) =>
      readQuotas({ context: site.context, run: { ...run, ...changes }, request, wasScannedByGpfs }, inlineExecutor()),
    stored: () => findReading(site.data, DAY),
  };
}

test('a scan of GPFS asks it, unless told not to, and an ingest never does', async () => {
  const { read, stored, keys } = await scanning();
  expect(await read({ quotas: false })).toEqual({ warnings: [] });
  expect(await read({}, { scan: undefined })).toEqual({ warnings: [] });
  expect(await read({}, { scan: { path: '/data/project', gpfs: false } })).toEqual({ warnings: [] });
  const old = { path: '/data/project', view: { takenAt: '2025-01-20T00:00:00Z' } };
  expect(await read({}, { scan: old })).toEqual({ warnings: [], note: expect.stringContaining('today') });
  keys.read_quotas = false;
  expect(await read()).toEqual({ warnings: [] });
  expect(stored()).toBeUndefined();
  keys.read_quotas = undefined;
  expect(await read()).toEqual({ used: 'mmrepquota', warnings: [] });
  expect(stored().quotas).toEqual(MAPPED);
});

test('a worker that does not mount the file system says so, unless --gpfs vouches for it', async () => {
  const { context, keys, bin, read } = await scanning();
  keys.gpfs_device = undefined;
  context.site.gpfs.enabled = undefined;
  expect(await read()).toEqual({ warnings: [] });
  expect(await read({}, {}, true)).toEqual({ warnings: [], note: expect.stringMatching(/not mount.*fs\.gpfs_device/) });
  standInCommand(bin, 'mmrepquota', '-Y fs', QUOTAS);
  standInCommand(bin, 'mmlsfileset', 'fs -Y', FILESETS);
  expect(await read({}, { scan: { path: '/data/project', gpfs: true } })).toEqual({ used: 'mmrepquota', warnings: [] });
});

test.each([
  ['echo "Permission denied" >&2; exit 1', 'Permission denied'],
  ['echo "mmrepquota: tsrepquota failed. Error code 5." >&2; cat "$0.out"', 'Error code 5'],
  ['true', 'it printed nothing'],
  ['head -c 320 "$0.out"', ':3: filesUsage is ""'],
])('a failure of mmrepquota is said and recorded: %s', async (script, cause) => {
  const { bin, read, stored } = await scanning({ read_quotas: true });
  writeProgram(join(bin, 'mmrepquota'), script);
  const outcome = await read();
  expect(outcome).toEqual({ isLacking: true, warnings: [expect.stringContaining(cause)] });
  expect(stored()).toEqual({
    version: 1,
    source: 'mmrepquota',
    readAt: expect.any(String),
    warnings: outcome.warnings,
  });
});

test('a failure leaves what was read earlier for that day', async () => {
  const { bin, read, stored } = await scanning();
  await read();
  writeProgram(join(bin, 'mmrepquota'), 'exit 1');
  expect(await read()).toEqual({
    isLacking: false,
    warnings: [expect.stringMatching(/read_quotas to false.*earlier/)],
  });
  expect(stored().quotas).toEqual(MAPPED);
});

test('a file system without quotas is a fault only if they were asked for', async () => {
  const { bin, read, keys } = await scanning();
  writeProgram(join(bin, 'mmrepquota'), 'echo "No quota enabled file system found." >&2');
  expect(await read()).toEqual({ warnings: [], note: expect.stringContaining('none enabled') });
  keys.read_quotas = true;
  expect(await read()).toMatchObject({ isLacking: true });
});

test('without junctions the quotas are kept, with a warning', async () => {
  const { bin, read, stored } = await scanning();
  rmSync(join(bin, 'mmlsfileset'));
  expect((await read()).warnings).toEqual([expect.stringMatching(/not mapped to tlds: mmlsfileset is not in/)]);
  expect(stored().quotas).toEqual([
    { kind: 'fileset', id: 1, name: 'p1', fileset: 'p1', kib: { used: 10, soft: 20 }, inodes: { used: 0 } },
  ]);
  standInCommand(bin, 'mmlsfileset', 'fs1 -Y', filesetText([filesetRow(1, 'p1', '/gpfs/fs1/genomics')]));
  expect((await read()).warnings).toEqual([expect.stringContaining('/gpfs/fs1/genomics, lie outside /data/project')]);
  rmSync(join(bin, 'mmlsfileset'));
  expect((await read()).warnings).toEqual([expect.stringMatching(/as they last were: mmlsfileset is not in/)]);
  expect(stored().quotas).toMatchObject([{ junction: '/gpfs/fs1/genomics', place: 'outside' }]);
});

test("the site's saved output wins over GPFS, in any encoding, and its age is told", async () => {
  const { read, stored, keys, save, bin } = await scanning();
  rmSync(join(bin, 'mmlsfileset'));
  keys.quota_file = save(Buffer.from(`\ufeff${QUOTAS.replaceAll('\n', '\r\n')}`, 'utf16le'));
  keys.fileset_file = save(`\ufeff${FILESETS}`);
  utimesSync(keys.quota_file, 0, new Date('2025-01-31'));
  expect(await read()).toEqual({ used: 'saved output', warnings: [] });
  expect(stored().quotas).toEqual(MAPPED);
  utimesSync(keys.quota_file, 0, new Date('2025-01-20'));
  expect((await read()).warnings).toEqual([expect.stringContaining('was saved on 2025-01-20')]);
});

test('a workflow reads only the files that a command or the site allowed, and no pipe', async () => {
  const { read, save, keys } = await scanning();
  expect((await read({ quotaFiles: [save(QUOTAS)] })).warnings).toEqual([expect.stringContaining('is not allowed')]);
  keys.quota_file = '/dev/null';
  expect((await read()).warnings).toEqual([expect.stringContaining('not a regular file')]);
  keys.quota_file = join(scratch(), 'absent');
  expect((await read()).warnings).toEqual([expect.stringContaining('absent: no such file')]);
});
