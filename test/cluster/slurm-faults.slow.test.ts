// What only shows when Slurm's controller, its nodes and Temporal are on different hosts.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { until, watched, writeSite, writeTree } from '../helpers/cluster.js';
import { line, listingOf } from '../helpers/listing.js';
import { makeFolder, removeFolder } from '../helpers/scratch.js';
import { canRunCluster, resultOf, startCluster } from '../helpers/slurm-cluster.js';

async function setUp({ onTestFinished }, slurm, settings) {
  const folder = makeFolder();
  onTestFinished(() => removeFolder(folder));
  const cluster = await startCluster(folder, ['node1'], { settings });
  onTestFinished(cluster.stop);
  const devices = { fs: { path: writeTree(join(folder, 'fs'), { 'lab/a': 'one' }) } };
  return { folder, cluster, env: writeSite(folder, { devices, slurm: { enabled: true, cores: 1, ...slurm } }) };
}

describe.skipIf(!canRunCluster).concurrent('on several hosts', { timeout: 600_000 }, () => {
  test('a configless run outlasts its controller, and a cancellation outlasts munge', async (context) => {
    const { cluster, env } = await setUp(context, {}, ['SlurmctldParameters=enable_configless']);
    const { head } = cluster;
    await head.sh('scontrol update PartitionName=compute State=DOWN; mv /etc/slurm/slurm.conf /etc/slurm/served.conf');
    const configless = { ...env, SLURM_CONF_SERVER: 'head' };
    const run = watched(cluster.ilm(head, ['run', 'fs'], configless));
    await run.says(/Slurm job 1 is PENDING/);
    const stop = (file) => head.sh('pid=$(cat "$1"); kill $pid; while [ -e /proc/$pid ]; do sleep 0.05; done', file);

    await stop('/run/slurmctld.pid');
    await run.says(/Slurm does not answer: .*Could not establish a configuration source/);
    await stop('/run/munge/munged.pid');
    await head.sh('mv /etc/slurm/served.conf /etc/slurm/slurm.conf');
    const cancel = cluster.ilm(head, ['cancel', '--json'], configless);
    await run.says(/waiting to cancel its job: Slurm job 1 could not be cancelled/);

    await head.sh('munged --force --log-file=/run/munged.log; slurmctld');
    expect(await resultOf(cancel)).toMatchObject({ state: 'cancelled' });
    expect(await cluster.jobs()).toEqual([expect.stringMatching(/^1 CANCELLED/)]);
  });

  test('worker jobs that cannot reach Temporal are refused before the scan and by doctor, and others work', async (context) => {
    const workers = { cpu: { cores: 1, mem: '2G', idle_seconds: 30 } };
    const { folder, cluster, env } = await setUp(context, { workers });
    const { head } = cluster;
    const ilm = (args, more) => cluster.ilm(head, [...args, '--json'], { ...env, ...more });
    const findingOf = async (more) => {
      const { exitCode, stdout } = await ilm(['doctor'], more);
      return { exitCode, ...JSON.parse(stdout).find(({ check }) => check === 'worker jobs') };
    };
    const refusal = (text) => ({ exitCode: 1, status: 'fail', text: expect.stringMatching(text) });
    const failure = (text) => ({ exitCode: 1, stderr: expect.stringMatching(text) });

    const embedded = /can run on node1, and cannot reach Temporal from there: the embedded server listens only on head/;
    expect(await findingOf()).toMatchObject(refusal(embedded));
    expect(await ilm(['worker', '--slurm'])).toMatchObject(failure(embedded));
    writeTree(folder, { list: listingOf([line('/home/ana/a')]) });
    const starts = [ilm(['run', 'fs']), ilm(['ingest', join(folder, 'list'), '--device=old', '--acq=2025-01-01'])];
    expect(await Promise.all(starts)).toMatchObject([failure(embedded), failure(embedded)]);

    // The node has no route to this address of head's, as if a firewall stood between them.
    await Promise.all([cluster.startTemporal(), head.sh('ip address add 198.51.100.1/32 dev lo')]);
    const walled = { TEMPORAL_ADDRESS: '198.51.100.1:7233' };
    const unreached = /can run on node1, and cannot reach Temporal from there: 198\.51\.100\.1:7233/;
    expect(await ilm(['run', 'fs'], walled)).toMatchObject(failure(unreached));
    expect(await findingOf(walled)).toMatchObject(refusal(unreached));
    expect((await cluster.jobs()).map((job) => job.split(' ').at(-1))).toEqual(['ilm-trial', 'ilm-trial']);

    // Each host has a /run of its own, so the node lacks this profile.
    await head.write('/run/temporalio/temporal.toml', '[profile.default]\naddress = "head:7233"\n');
    const { files } = await resultOf(ilm(['run', 'fs', '--no-report'], { XDG_CONFIG_HOME: '/run' }));
    const [id] = (await cluster.jobs()).at(-1).split(' ');
    const log = join(folder, `data/logs/slurm-${id}.out`);
    await until(() => existsSync(log));
    expect([files, readFileSync(log, 'utf8')]).toEqual([
      1,
      expect.stringMatching(/temporal="head:7233".*publishSnapshot/s),
    ]);
  });
});
