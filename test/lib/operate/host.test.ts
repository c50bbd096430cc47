import { chmodSync, readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { findAllocation } from '../../../lib/base/host/allocation.js';
import { packagePath } from '../../../lib/base/package.js';
import { planBudget } from '../../../lib/base/threads/budget.js';
import { runChecks } from '../../../lib/operate/doctor/check.js';
import { HOST_CHECKS } from '../../../lib/operate/doctor/checks.js';
import { wantedSchedules } from '../../../lib/operate/schedule/wanted.js';
import { readSiteFile } from '../../../lib/site/site-file.js';
import { ilm } from '../../helpers/cli.js';
import { writeSite, writeTree } from '../../helpers/cluster.js';
import { newData } from '../../helpers/pipeline.js';
import { scratch } from '../../helpers/scratch.js';
import { scriptedSlurm } from '../../helpers/slurm.js';

const GIB = 2 ** 30;
const cgroups = (own, files) => ({
  'proc/self/cgroup': own,
  ...Object.fromEntries(Object.entries(files).map(([name, text]) => [`sys/fs/cgroup/${name}`, `${text}\n`])),
});

test.each([
  ['machine', {}, cgroups('0::/\n', { 'cpu.max': 'max 100000', 'memory.max': 'max' }), 64, undefined],
  [
    'cgroup',
    {},
    cgroups('0::/a/b\n', { 'a/b/cpu.max': '250000 100000', 'a/b/memory.max': 'max', 'a/memory.max': 4 * GIB }),
    3,
    4 * GIB,
  ],
  [
    'cgroup',
    {},
    cgroups('5:memory:/a\n4:cpu,cpuacct:/a\n', {
      'memory/a/memory.limit_in_bytes': GIB,
      'cpu,cpuacct/a/cpu.cfs_quota_us': -1,
      'cpu,cpuacct/a/cpu.cfs_period_us': 100000,
    }),
    64,
    GIB,
  ],
  ['Slurm allocation', { SLURM_JOB_ID: '1', SLURM_CPUS_ON_NODE: '4', SLURM_MEM_PER_CPU: '2048' }, {}, 4, 8 * GIB],
])('a worker sizes itself from its %s', (source, env, files, cores, memory) => {
  expect(findAllocation({ env, root: writeTree(scratch(), files), cores: 64, memory: 256 * GIB })).toEqual({
    source,
    cores,
    memory,
  });
});

test('doctor finds a silent Slurm, a missing mmapplypolicy and loose permissions, each with a fix', async () => {
  const [data, folder] = [await newData(), scratch()];
  const configPath = writeSite(folder, {}).ILM_CONFIG;
  for (const path of [data, configPath]) chmodSync(path, 0o777);
  const site = {
    devices: {},
    slurm: { ...scriptedSlurm().settings, enabled: true },
    gpfs: { enabled: true, bin: folder },
  };
  const findings = (await runChecks(HOST_CHECKS, { data, site, configPath })).filter(
    ({ check }) => check !== 'free space' && check !== 'compression',
  );
  expect(findings.map(({ status, check, fix }) => `${status} ${check}: ${fix}`)).toEqual([
    expect.stringMatching(/^fail slurm: .*scontrol ping/),
    expect.stringMatching(/^fail gpfs: .*gpfs\.bin/),
    expect.stringMatching(/^warn permissions: .*chmod 750/),
    expect.stringMatching(/^warn permissions: .*chmod go-w/),
  ]);
});

test('doctor passes on a fresh machine and creates nothing, and names the line of a mistake in the site file', async () => {
  const folder = scratch();
  expect((await ilm(['doctor'], { env: writeSite(folder, { slurm: { enabled: false } }) })).exitCode).toBe(0);
  expect(readdirSync(folder)).toEqual(['site.toml']);
  const { exitCode, stdout } = await ilm(['doctor'], { env: writeSite(folder, { timezone: 5 }) });
  expect([exitCode, stdout]).toEqual([1, expect.stringMatching(/^fail +settings .*site.toml:2: timezone: /)]);
});

test('the example site file is valid', () => {
  expect(wantedSchedules(readSiteFile(packagePath('infra/site.toml'))).map(({ name }) => name)).toEqual([
    'projects',
    'scratch-purge',
  ]);
});

test.each([1, 1.5, 2, 8, 64])('%d GiB hold the threads, DuckDB and Temporal together', (size) => {
  const { threads, threadMemory, queryMemory } = planBudget({ memory: size * GIB, threads: 32 });
  expect(threadMemory).toBeGreaterThan(32 << 20);
  expect(queryMemory).toBeGreaterThanOrEqual(256 << 20);
  expect(threads * (threadMemory + (96 << 20)) + queryMemory).toBeLessThan(size * GIB - (600 << 20));
});
