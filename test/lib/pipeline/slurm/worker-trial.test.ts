import { hostname } from 'node:os';
import { describe, expect, test } from 'vitest';
import { checkWorkerJobs } from '../../../../lib/operate/doctor/cluster.js';
import { openLifecycle } from '../../../../lib/pipeline/run/open.js';
import { requireWorkerJobs } from '../../../../lib/pipeline/slurm/worker-trial.js';
import { scratch } from '../../../helpers/scratch.js';
import { failing, scriptedSlurm } from '../../../helpers/slurm.js';

const NODES = [`here|n0|${hostname()}|n0`, `both*|n0|${hostname()}|n0`, 'both*|n1|n1|192.0.2.9', 'far|n1|n1|192.0.2.9'];
const SERVICE = { address: 'temporal.example:7233', namespace: 'ilm' };
const BUSY = failing('srun: error: Unable to allocate resources: Requested nodes are busy');

/** No srun here runs its command, so nothing connects to these addresses. */
function siteWith(scripts, workers = { cpu: {} }) {
  const slurm = scriptedSlurm({ sinfo: `printf '%s\\n' '${NODES.join("' '")}'`, srun: BUSY, ...scripts });
  const site = { devices: { fs: { path: '/fs' } }, slurm: { ...slurm.settings, workers } };
  const context = { data: scratch(), site };
  return {
    slurm,
    doctor: async (temporal, isServed = false) => (await checkWorkerJobs(context, temporal, async () => isServed))[0],
    start: (temporal, input, isServed = false) =>
      requireWorkerJobs(
        context,
        openLifecycle(context, 'abcdef012345', { device: 'fs', ...input }),
        temporal,
        async () => isServed,
      ),
  };
}

describe('a run and doctor both refuse', () => {
  const loopbacks = ['localhost:7233', '127.0.0.1:7233', '[::1]:7233', '0.0.0.0:7233', 'http://127.1.2.3:7233'];
  test.each([
    ['the embedded server, if one node of the default partition is another host', 'embedded', {}, /on n1, .*embedded/],
    ...loopbacks.map((address) => [
      `${address}, if no node is free to try it`,
      { ...SERVICE, address },
      {},
      /node itself/,
    ]),
    [
      'a node that gets no answer',
      SERVICE,
      { srun: 'echo "it is silent"; echo "status 3 on n1"' },
      /n1, .*it is silent/,
    ],
    ['a node without Node.js', SERVICE, { srun: 'echo "no node"; echo "status 127 on n1"' }, /start on n1: no node/],
    [
      'a partition that does not exist',
      SERVICE,
      { sbatch: failing('Invalid partition name') },
      /would refuse a worker/,
    ],
  ])('%s', async (_, temporal, scripts, message) => {
    const site = siteWith(scripts);
    await expect(site.start(temporal)).rejects.toThrow(message);
    expect(await site.doctor(temporal)).toMatchObject({ status: 'fail', text: expect.stringMatching(message) });
  });
});

describe('a run goes on', () => {
  test.each([
    ['with the embedded server, if its jobs stay on this host', 'embedded', {}, { cpu: { partition: 'here' } }, 'ok'],
    [
      'with a relay on each node',
      { ...SERVICE, address: 'localhost:7233' },
      { srun: 'echo "status 0 on n1"' },
      undefined,
      'ok',
    ],
    ['if no node is free for a trial', SERVICE, {}, undefined, 'warn'],
    ['if the trial is killed', SERVICE, { srun: 'echo "status 137 on n1"' }, undefined, 'warn'],
    ['while the nodes are down', SERVICE, { sbatch: failing('Required node not available') }, undefined, 'warn'],
  ])('%s', async (_, temporal, scripts, workers, status) => {
    const site = siteWith(scripts, workers);
    await site.start(temporal);
    expect((await site.doctor(temporal)).status).toBe(status);
  });

  test.each([
    ['are out of reach', 'embedded', {}, /pool "gpu" can run on n1.* on the CPU/],
    ['are refused', SERVICE, { sbatch: failing('Invalid generic resource') }, /generic resource.* on the CPU/],
  ])('on the CPU and with a warning, if GPU jobs %s', async (_, temporal, scripts, message) => {
    const site = siteWith(scripts, { gpu: { partition: 'here,far' } });
    expect((await site.start(temporal)).gpuWarning).toMatch(message);
    expect(await site.doctor(temporal)).toMatchObject({ status: 'warn', text: expect.stringMatching(/on the CPU/) });
    expect(await site.start(temporal, {}, true)).toEqual({});
  });

  test('if other workers serve the pool, or it makes no snapshot', async () => {
    await siteWith({}).start('embedded', { snapshot: false });
    const site = siteWith({});
    await site.start('embedded', {}, true);
    expect((await site.doctor('embedded', true)).status).toBe('warn');
  });
});

test('the trial avoids this host and is told the address, and an outage decides nothing', async () => {
  const site = siteWith({});
  await site.start(SERVICE);
  expect(site.slurm.callsOf('srun')).toEqual([
    expect.stringMatching(/--exclude=n0 .* TEMPORAL_ADDRESS=temporal.example:7233 TEMPORAL_NAMESPACE=ilm /),
  ]);
  const away = siteWith({ sinfo: failing('Unable to contact slurm controller') });
  await expect(away.start('embedded')).rejects.toMatchObject({ name: 'SlurmUnavailable' });
});
