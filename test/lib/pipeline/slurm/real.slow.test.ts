import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { execa } from 'execa';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { findProgram } from '../../../../lib/base/host/programs.js';
import { packagePath } from '../../../../lib/base/package.js';
import { cleanEnv, ilm, ilmJson } from '../../../helpers/cli.js';
import { failureOf, startUp, startWorker, until, writeSite, writeTree } from '../../../helpers/cluster.js';
import { standInGpfs } from '../../../helpers/gpfs.js';
import { line, listingOf } from '../../../helpers/listing.js';
import { query } from '../../../helpers/pipeline.js';
import { makeFolder, removeFolder } from '../../../helpers/scratch.js';
import { canRunSlurm, scriptedSlurm, startSlurm } from '../../../helpers/slurm.js';

const isSkipped = !canRunSlurm && !process.env.CI;
if (isSkipped)
  console.warn(
    "Skipped: the suite on a real Slurm, which needs root and Debian's slurmctld, slurmd, slurm-client and munge.",
  );

describe.skipIf(isSkipped)('on a real Slurm', () => {
  let [folder, slurm, gpfs, site, env, up] = [];
  const at = (...parts) => join(folder, ...parts);
  const newestJob = async () => (await slurm.jobs()).at(-1).split(' ');
  const stateOf = (id) => slurm.run('squeue', '-h', '-t', 'all', '-j', id, '-o', '%T');
  const ends = (id, state = 'COMPLETED') => until(async () => (await stateOf(id)) === state);
  const shows = (handle, pattern) => until(async () => pattern.exec((await handle.query('progress')).detail));
  const setPartition = (state) => slurm.run('scontrol', 'update', 'PartitionName=other', `State=${state}`);
  const command = (name, args, options) =>
    execa(packagePath(`bin/${name}.js`), args, { ...options, extendEnv: false, env: { ...cleanEnv, ...env } });

  beforeAll(async () => {
    folder = makeFolder();
    slurm = await startSlurm(at('slurm'), 'MaxArraySize=4');
    gpfs = standInGpfs(at('gpfs'));
    // The real programs, except that a file `after-<program>` can add to what happens.
    const passOn = (name) => [
      name,
      `${findProgram(name)} "$@" > out.$$; s=$?; [ -e after-${name} ] && . ./after-${name}; cat out.$$; exit $s`,
    ];
    const { settings } = scriptedSlurm(
      Object.fromEntries(['sbatch', 'squeue', 'sacct', 'scancel', 'scontrol', 'sinfo'].map(passOn)),
      at('bin'),
    );
    site = {
      slurm: { ...settings, conf: slurm.conf, grace_seconds: 0 },
      gpfs: { bin: gpfs.settings.bin },
      temporal: { heartbeat_seconds: 5 },
      outdir: at('out'),
      devices: { fs: { path: writeTree(at('fs'), { 'lab1/a': 'one', 'lab2/b c': 'three' }) } },
    };
    env = writeSite(folder, site);
    mkdirSync(at('out'));
    up = await startUp(env);
  });

  afterAll(async () => {
    await up?.stop();
    await slurm?.stop();
    removeFolder(folder);
  });

  test('a lifecycle finds Slurm, and scans in one job although sbatch reports a timeout', async () => {
    writeFileSync(
      at('bin/after-sbatch'),
      'rm after-sbatch; echo "Socket timed out on send/recv operation" >&2; exit 1',
    );
    const { files, used, paths } = await ilmJson(['run', 'fs'], { env });
    expect(await slurm.jobs()).toEqual([expect.stringMatching(/^1 COMPLETED ilm-scan-fs-/)]);
    expect({ files, used }).toMatchObject({ files: 2, used: { scan: 'built-in scanner', placement: 'Slurm job 1' } });
    expect(paths.listing).toMatch(/data\/(list-policy_fs_list-path-external_slurm-1_[\dT:-]{19})\/raw\/\1\.gz$/);
    expect(await slurm.run('scontrol', 'show', 'job', '1')).toMatch(
      /TimeLimit=1-00:00:00.*NumNodes=1 NumCPUs=16.*MinMemoryCPU=8G/s,
    );
  });

  test("progress shows an outage and why a job is pending, a move to another partition is followed, and mmapplypolicy gets the job's nodes", async () => {
    await setPartition('DOWN');
    const resources = { partition: 'other', cores: 1, memPerCpu: '1G' };
    writeFileSync(at('bin/after-squeue'), 'echo "Unable to contact slurm controller" >&2; exit 1');
    const handle = await up.start('lifecycle', { device: 'fs', gpfs: true, snapshot: false, resources });
    await shows(handle, /^Slurm does not answer: Unable to contact/);
    rmSync(at('bin/after-squeue'));
    const [, id] = await shows(handle, /^Slurm job (\d+) is PENDING \(PartitionDown\)$/);
    await slurm.run('scontrol', 'update', `JobId=${id}`, 'Partition=main');
    expect(await handle.result()).toMatchObject({
      entries: 2,
      used: { scan: 'mmapplypolicy', placement: `Slurm job ${id}` },
    });
    expect(gpfs.calls()).toMatchObject([
      { '-N': hostname().split('.')[0], '-I': 'defer', '-n': '1', '-a': '1', '--sort-buffer-size': '256M' },
    ]);
  });

  test('a second scan of the device queues behind the first, and cancelling a run cancels its job', async () => {
    gpfs.setFault('hang');
    const first = await up.start('lifecycle', { device: 'fs', gpfs: true });
    const [, running] = await shows(first, /job (\d+) is RUNNING/);
    await until(() => gpfs.calls().length === 2);
    const second = await up.start('lifecycle', { device: 'fs' });
    const [, waiting] = await shows(second, /job (\d+) is PENDING \(Dependency\)/);
    await slurm.run('scancel', waiting);
    expect(await failureOf(second)).toContain(`Slurm job ${waiting} ended as CANCELLED`);
    expect(await ilmJson(['cancel', first.workflowId], { env })).toMatchObject({ state: 'cancelled' });
    expect([await stateOf(running), readdirSync(at('data/work'))]).toEqual(['CANCELLED', []]);
  });

  test('a job whose node fails is submitted again', async () => {
    const handle = await up.start('lifecycle', { device: 'fs', gpfs: true, snapshot: false });
    const [, id] = await shows(handle, /job (\d+) is RUNNING/);
    await until(() => gpfs.calls().length === 3);
    gpfs.setFault('');
    const node = `NodeName=${hostname().split('.')[0]}`;
    await slurm.run('scontrol', 'update', node, 'State=DOWN', 'Reason=test');
    // It may have come back by itself already.
    await slurm.run('scontrol', 'update', node, 'State=RESUME').catch(() => {});
    expect((await handle.result()).used.placement).toBe(`Slurm job ${Number(id) + 1}`);
    expect(await stateOf(id)).toBe('NODE_FAIL');
  });

  test('a job that shows as COMPLETED with a listing that is cut short publishes nothing', async () => {
    const cut = `grep -q '|COMPLETED|' out.$$ && truncate -c -s 40 '${at('data')}'/cut_*/raw/*.gz`;
    writeFileSync(at('bin/after-squeue'), cut);
    const failure = await failureOf(up.start('lifecycle', { device: 'fs', prefix: 'cut', acq: '2025-01-01' }));
    rmSync(at('bin/after-squeue'));
    expect(failure).toMatch(
      /shows as COMPLETED, but its output is missing or incomplete. The end of .*2 entries listed/s,
    );
    expect(existsSync(at('data/snapshots/fs/2025-01-01.json'))).toBe(false);
  });

  test('a job outlives the worker that was killed while submitting it, and is adopted', async () => {
    await up.stop();
    const before = (await slurm.jobs()).length;
    const main = await startWorker(['--pool', 'main', '--drain=0'], env);
    const doomed = await startWorker(['--pool', 'gpfs'], env);
    writeFileSync(at('bin/after-sbatch'), `rm after-sbatch; kill -9 ${doomed.child.pid}`);
    const run = ilmJson(['run', 'fs', '--no-snapshot', '-p', 'other'], { env });
    expect((await doomed.child).signal).toBe('SIGKILL');
    const [id] = await newestJob();

    // Nor does a worker that is told to stop cancel the job.
    const stopped = await startWorker(['--pool', 'gpfs', '--drain=0'], env);
    await stopped.says(/finished activity="checkScan"/);
    await stopped.stop();
    expect(await stateOf(id)).toBe('PENDING');

    // The job ends while no worker watches, and the controller forgets it.
    await setPartition('UP');
    await ends(id);
    writeFileSync(at('bin/after-squeue'), 'echo "slurm_load_jobs error: Invalid job id specified" >&2; exit 1');
    const last = await startWorker(['--pool', 'gpfs'], env);
    expect(await run).toMatchObject({ entries: 2, used: { placement: `Slurm job ${id}` } });
    rmSync(at('bin/after-squeue'));
    expect(await slurm.jobs()).toHaveLength(before + 1);
    await Promise.all([main.stop(), last.stop()]);
  });

  test('a run starts a worker as a job, which sizes itself from its allocation and leaves when idle', async () => {
    const workers = { cpu: { cores: 1, mem: '2G', idle_seconds: 2 } };
    const own = writeSite(writeTree(at('own'), { list: listingOf([line('/home/ana/a')]) }), {
      slurm: { ...site.slurm, workers },
    });
    expect(
      (await ilmJson(['ingest', at('own/list'), '--device=fs', '--acq=2025-01-01', '--no-report'], { env: own })).files,
    ).toBe(1);
    const [id, , name] = await newestJob();
    await ends(id);
    expect(name).toMatch(/^ilm-worker-cpu-/);
    expect(readFileSync(at(`own/data/logs/slurm-${id}.out`), 'utf8')).toMatch(
      /threads=1 memory=1717986918 sizedFrom="Slurm allocation".*reason="idle"/s,
    );
  });

  test('worker --slurm submits a worker with the resources given', async () => {
    const { job, log } = await ilmJson(
      ['worker', '--slurm', '--pool=cpu', '-c', '2', '-m', '2G', '-t', '10', '-p', 'other, main', '--idle-exit=0.1'],
      { env },
    );
    expect(await slurm.run('scontrol', 'show', 'job', job)).toMatch(/TimeLimit=00:10:00.*NumCPUs=2.*MinMemoryNode=2G/s);
    await ends(job);
    expect(readFileSync(log, 'utf8')).toMatch(/Worker ready pools=\["cpu"\].*Worker stopped/s);
  });

  test("rc-gpfs's commands take a scan to the hive in jobs, with their logs in the current directory", async () => {
    const cwd = at('here 100%j');
    mkdirSync(cwd);
    const submit = async (name, ...args) => {
      const [, id] = /^Submitted batch job (\d+)$/.exec((await command(name, args, { cwd })).stdout);
      await ends(id);
      return id;
    };
    const scan = await submit(
      'run-submit-pol-job',
      '-f',
      'weekly',
      '-N',
      '1',
      '-c',
      '2',
      '-m',
      '1G',
      '-t',
      '5',
      at('fs'),
    );
    const [name] = readdirSync(at('out')).filter((each) => each.startsWith('weekly'));
    expect(name).toMatch(new RegExp(`^weekly_list-path-external_slurm-${scan}_`));
    const split = await submit('split-log', '--batch', '-l', '1', at('out', name, 'raw', `${name}.gz`));
    expect(await slurm.run('scontrol', 'show', 'job', split)).toMatch(
      /TimeLimit=02:00:00.*NumCPUs=24.*MinMemoryNode=8G/s,
    );
    await slurm.run(
      'scontrol',
      'create',
      'Reservation=ops',
      'Users=root',
      'Nodes=ALL',
      'StartTime=now',
      'Duration=60',
      'Flags=IGNORE_JOBS',
    );
    const hive = await submit(
      'convert-to-hive',
      '--batch',
      '--reservation=ops',
      '--device=old',
      at('out', name, 'chunks'),
    );
    await slurm.run('scontrol', 'delete', 'ReservationName=ops');
    expect(await query(at('data'), "SELECT count(*) AS n FROM files WHERE device = 'old'")).toEqual([{ n: 2 }]);
    expect(readdirSync(cwd).sort()).toEqual([scan, split, hive].map((id) => `slurm-${id}.out`).sort());
  });

  test('ten chunks convert once each under a MaxArraySize of 4, and a task that fails is named', async () => {
    const chunk = (index) => [
      `chunks/list-00${index}.gz`,
      gzipSync(index === 6 ? 'not a listing\n' : listingOf([line(`/home/ana/${index}`)])),
    ];
    const cwd = writeTree(at('array'), Object.fromEntries(Array.from({ length: 10 }, (_, index) => chunk(index))));
    const { exitCode, stdout, stderr } = await ilm(
      ['convert-to-parquet', '--batch', '--wait', '--slurm-log-dir=logs', 'chunks'],
      { env, cwd },
    );
    const ids = stdout.match(/\d+/g);
    expect([exitCode, ids.length]).toEqual([2, 3]);
    expect(stderr).toMatch(
      new RegExp(`list-006.gz was not converted. Slurm job ${ids[1]}_2 ended as FAILED.*is not a listing`, 's'),
    );
    const logs = readdirSync(join(cwd, 'logs')).map(
      (log) => /Converting .*list-00(\d)/.exec(readFileSync(join(cwd, 'logs', log), 'utf8'))[1],
    );
    expect(logs.sort().join('')).toBe('0123456789');
    expect(readdirSync(join(cwd, 'parquet')).join()).toBe(
      [0, 1, 2, 3, 4, 5, 7, 8, 9].map((index) => `list-00${index}.parquet`).join(),
    );
  });

  test('doctor asks Slurm whether it would accept a scan', async () => {
    const wrong = writeSite(at('own'), { slurm: { ...site.slurm, partition: 'absent' } });
    const { exitCode, stdout } = await ilm(['doctor'], { env: wrong });
    expect([exitCode, stdout]).toEqual([
      1,
      expect.stringMatching(/fail +slurm +It would refuse.*invalid partition.*\n +Fix: Set partition/),
    ]);
  });
});
