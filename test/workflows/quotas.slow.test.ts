import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ilm, ilmJson } from '../helpers/cli.js';
import { startUp, writeSite, writeTree } from '../helpers/cluster.js';
import { filesetRow, filesetText, quotaRow, quotaText, standInCommand } from '../helpers/quotas.js';
import { embedded } from '../helpers/results.js';
import { scratch } from '../helpers/scratch.js';

test('runs read quotas from GPFS or from files, tell of a full one once, and outlive a failure', async () => {
  const root = scratch();
  const tree = join(root, 'tree');
  const bin = join(root, 'bin');
  const log = join(root, 'notices');
  writeTree(tree, { 'genomics/a': 'text' });
  standInCommand(bin, 'mmrepquota', '-Y fs1', quotaText([quotaRow('FILESET', 1, 'p1', { kib: [95, 100] })]));
  standInCommand(bin, 'mmlsfileset', 'fs1 -Y', filesetText([filesetRow(1, 'p1', join(tree, 'genomics'))]));
  const env = writeSite(root, {
    data: join(root, 'data'),
    slurm: { enabled: false },
    gpfs: { bin },
    devices: { fs: { path: tree, gpfs_device: 'fs1', read_quotas: true } },
    notify: { command: ['/bin/sh', '-c', 'cat >> "$0"', log] },
  });
  const notices = () =>
    readFileSync(log, 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
  const up = await startUp(env);
  onTestFinished(() => up.stop());

  const first = await (await up.start('lifecycle', { device: 'fs', acq: '2025-02-01' })).result();
  expect(first.used.quotas).toBe('mmrepquota');
  expect(embedded(first.paths.report).firstQuota).toMatchObject({ tld: 'genomics', used: 97_280, limit: 102_400 });
  expect(notices()).toMatchObject([{ event: 'quota', device: 'fs', message: expect.stringContaining('(95%)') }]);

  writeFileSync(join(root, 'cut.txt'), readFileSync(join(bin, 'mmrepquota.out')).subarray(0, -20));
  const failed = await ilm(['run', 'fs', '--acq=2025-02-02', '--no-report', '--quotas=cut.txt'], { env, cwd: root });
  expect(failed).toMatchObject({
    exitCode: 2,
    stdout: expect.stringContaining('Snapshot of fs for 2025-02-02'),
    stderr: expect.stringContaining('cut.txt:3: the line is cut short'),
  });

  const saved = ['--quotas', join(bin, 'mmrepquota.out'), '--filesets', join(bin, 'mmlsfileset.out')];
  await ilmJson(['ingest', first.paths.listing, '--device=fs', '--acq=2025-02-03', '--no-report', ...saved], { env });
  expect(notices().map(({ event }) => event)).toEqual(['quota', 'warning']);
  expect(await ilmJson(['query', 'SELECT acq, tld, used_bytes FROM quotas'], { env })).toEqual([
    { acq: '2025-02-03', tld: 'genomics', used_bytes: 97_280 },
  ]);
  expect((await ilm(['query', 'FROM quota_history'], { env })).stderr).toMatch(/lacks .* on 2025-02-02.*cut short/);
});
