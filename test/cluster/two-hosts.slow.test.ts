import { existsSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { tryLock } from '../../lib/base/posix/lock.js';
import { scanLockPath } from '../../lib/pipeline/gpfs/job.js';
import { until, watched } from '../helpers/cluster.js';
import { noise, sha } from '../helpers/mover.js';
import { canRunCluster, resultOf, startCluster } from '../helpers/slurm-cluster.js';
import { tieringSite } from '../helpers/tiering.js';

const FILES = 40;
const FILE_BYTES = 100_000;

test.skipIf(!canRunCluster)(
  'a lifecycle on two hosts loses the host that scans and then the one that migrates, and every byte comes back',
  { timeout: 600_000 },
  async () => {
    const site = await tieringSite({
      site: { slurm: { enabled: true, cores: 1, mem_per_cpu: '2G' }, temporal: { heartbeat_seconds: 4 } },
    });
    const names = Array.from({ length: FILES }, (_, at) => `lab${at % 3}/file ${at}`);
    const write = (name) => site.write(name, noise(FILE_BYTES, name));
    const freed = () => names.filter((name) => statSync(join(site.tree, name)).blocks * 512 < FILE_BYTES).length;
    names.slice(5).forEach(write);
    write('lab0/gone');

    const cluster = await startCluster(site.root, ['node1', 'node2']);
    onTestFinished(cluster.stop);
    const env = { ...site.env, TEMPORAL_ADDRESS: 'head:7233' };
    const ilm = (...args) => cluster.ilm(cluster.head, [...args, '--no-workers', '--json'], env);
    const nodes = {};
    const startWorker = (host) => {
      nodes[host.name] = { host, ...watched(cluster.ilm(host, ['worker', '--threads=1'], env)) };
      return nodes[host.name].says(/Worker ready/);
    };
    await cluster.startTemporal();
    await Promise.all(Object.values(cluster.hosts).map(startWorker));

    await resultOf(ilm('run', 'fs', '--acq=2025-01-01', '--no-report', '--no-slurm'));
    names.slice(0, 5).forEach(write);
    rmSync(join(site.tree, 'lab0/gone'));

    // The scan's job stands still at this lock, so its host is certain to die with it.
    const scanLock = tryLock(scanLockPath({ data: site.data, path: site.tree }));
    const run = ilm('run', 'fs', '--acq=2025-01-02', `--tier=${site.policy()}`, '--yes', '--max-rate=1500K');
    const log = join(site.data, 'logs/slurm-1.out');
    await until(() => existsSync(log) && readFileSync(log, 'utf8').includes('Waiting for another scan'));
    const scanning = await cluster.slurm('squeue', '-h', '-j', '1', '-o', '%N');
    await nodes[scanning].host.kill();
    // Slurm would find that out by itself, but takes half a minute at the least.
    await cluster.slurm('scontrol', 'update', `NodeName=${scanning}`, 'State=DOWN', 'Reason=dead');
    const [, other] = await until(async () => /^2 RUNNING (\S+)/m.exec((await cluster.jobs()).join('\n')));
    expect(other).not.toBe(scanning);
    await startWorker(await cluster.startNode(scanning));
    scanLock.release();

    await until(() => freed() >= 3 || run.exitCode !== null);
    const moves = ({ output }, what) => output.stderr.split(`Activity ${what} activity="moveBatch"`).length - 1;
    const moving = Object.values(nodes).findLast((node) => moves(node, 'started') > moves(node, 'did not finish'));
    await moving?.host.kill();
    const freedByThen = freed();

    const summary = await resultOf(run);
    const survivor = Object.values(nodes).find((node) => node !== moving);
    expect(freedByThen).toBeLessThan(FILES);
    expect([moves(moving, 'finished'), moves(survivor, 'finished') > 0]).toEqual([0, true]);
    expect((await cluster.jobs()).map((job) => job.split(' ')[1])).toEqual(['NODE_FAIL', 'COMPLETED']);
    expect(summary).toMatchObject({
      files: FILES,
      used: { temporal: 'head:7233', placement: 'Slurm job 2' },
      churn: { created: 5, deleted: 1, modified: 0 },
      tier: { summary: { outcome: 'complete', done: FILES, skipped: 0, failed: 0 } },
    });
    expect(readFileSync(summary.paths.report, 'utf8')).toContain('lab2');
    expect(freed()).toBe(FILES);

    await resultOf(ilm('recall', site.tree, '--wait'));
    expect(names.map((name) => sha(readFileSync(join(site.tree, name))))).toEqual(
      names.map((name) => sha(noise(FILE_BYTES, name))),
    );
    expect(readdirSync(join(site.data, 'work'))).toEqual([]);
  },
);
