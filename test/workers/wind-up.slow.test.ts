import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ilm, ilmJson } from '../helpers/cli.js';
import { until, writeSite, writeTree } from '../helpers/cluster.js';
import { standInGpfs, standInSnapshots } from '../helpers/gpfs.js';
import { scratch } from '../helpers/scratch.js';

test('cancelling a killed scan brings the pool that deletes its GPFS snapshot', async () => {
  const folder = scratch();
  const mount = writeTree(join(folder, 'fs1'), { 'lab/a': 'one' });
  const bin = join(folder, 'bin');
  const gpfs = { ...standInGpfs(bin), ...standInSnapshots(bin, mount, { filesets: [] }) };
  const devices = { fs: { path: mount, gpfs_device: 'fs1', gpfs_snapshot: true } };
  const env = writeSite(folder, { gpfs: gpfs.settings, slurm: { enabled: false }, devices });
  gpfs.setFault('hang');
  const run = ilm(['run', 'fs', '--gpfs', '--threads=1'], { env });
  await until(() => run.exitCode !== null || gpfs.calls().length > 0);
  run.kill('SIGKILL');
  expect(gpfs.snapshots(), (await run).stderr).toHaveLength(1);
  expect(await ilmJson(['cancel'], { env })).toMatchObject({ state: 'cancelled' });
  expect([gpfs.snapshots(), gpfs.calls().length]).toEqual([[], 1]);
});
