// Policy jobs, with a stand-in for mmapplypolicy and with the built-in engines.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { basename, join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { execa } from 'execa';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { packagePath } from '../../../../lib/base/package.js';
import { inlineExecutor } from '../../../../lib/base/threads/task.js';
import { gpfsMountPoint, isOnGpfs, readMounts } from '../../../../lib/pipeline/gpfs/detect.js';
import { policyJob } from '../../../../lib/pipeline/gpfs/job.js';
import { runPolicyJob } from '../../../../lib/pipeline/gpfs/run-job.js';
import { summarizeOutcome } from '../../../../lib/pipeline/gpfs/summary.js';
import { listPolicyPath } from '../../../../lib/site/policies.js';
import { ilmJson } from '../../../helpers/cli.js';
import { until, writeProgram, writeTree } from '../../../helpers/cluster.js';
import { standInGpfs } from '../../../helpers/gpfs.js';
import { ingest, newData, query } from '../../../helpers/pipeline.js';
import { processesNaming } from '../../../helpers/processes.js';
import { scratch } from '../../../helpers/scratch.js';
import { scriptedSlurm } from '../../../helpers/slurm.js';

afterEach(() => vi.unstubAllEnvs());

const LISTS = "RULE EXTERNAL LIST 'big' EXEC ''\nRULE 'r' LIST 'big' SHOW(VARCHAR(FILE_SIZE)) WHERE FILE_SIZE > 3";
const textOf = (path) => gunzipSync(readFileSync(path)).toString();

async function setUp({ policy, files = { 'lab1/a': 'one', 'lab2/b c': 'three' }, site = {}, ...choices } = {}) {
  const [folder, data] = [scratch(), await newData()];
  const [gpfs, outdir, path] = [standInGpfs(join(folder, 'bin')), join(folder, 'out'), join(folder, 'fs')];
  for (const each of [outdir, path]) mkdirSync(each);
  writeTree(path, files);
  const policyPath = policy ? join(writeTree(folder, { 'own.pol': policy }), 'own.pol') : listPolicyPath(false);
  const context = { data, site: { devices: {}, ...site, gpfs: { ...gpfs.settings, ...site.gpfs } } };
  const job = policyJob(context, { id: 'abcdef012345', device: 'fs', path, policy: policyPath, outdir, ...choices });
  const run = async (placement = {}, executor = inlineExecutor()) =>
    summarizeOutcome(job, await runPolicyJob(job, placement, executor));
  return { gpfs, job, run, outdir, data };
}

describe('with mmapplypolicy', () => {
  test('the listing is compressed into raw/, named as rc-gpfs names it, and can be ingested', async () => {
    const { gpfs, run, data, job } = await setUp({ prefix: 'weekly' });
    const { folder, lists } = await run();
    expect(basename(folder)).toMatch(/^weekly_list-path-external_local-abcdef012345_\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d$/);
    expect(readdirSync(folder, { recursive: true }).sort()).toEqual([
      'policy.log',
      'raw',
      `raw/${basename(folder)}.gz`,
    ]);
    expect(gpfs.calls()).toMatchObject([{ target: job.path, '-I': 'defer', '-N': hostname() }]);
    expect(await ingest(data, lists[0])).toMatchObject({ files: 2, bytes: '8' });
  });

  test("in a job it runs on exactly the allocation's nodes, with threads and sort buffers that fit", async () => {
    const slurm = scriptedSlurm({ scontrol: '[ "$*" = "show hostnames c[01-02]" ] && printf "c01\\nc02\\n"' }).settings;
    const [shared, local] = [scratch(), scratch()];
    const settings = {
      node_suffix: '-ib',
      global_work_dir: shared,
      local_work_dir: local,
      options: ['--qos', 'maintenance'],
    };
    const { gpfs, run } = await setUp({ site: { slurm, gpfs: settings } });
    for (const [name, value] of Object.entries({ JOB_NODELIST: 'c[01-02]', CPUS_PER_TASK: '6', MEM_PER_CPU: '512' }))
      vi.stubEnv(`SLURM_${name}`, value);
    expect((await run({ slurmJob: '77' })).folder).toMatch(/\/list-policy_fs_list-path-external_slurm-77_/);
    expect(gpfs.calls()).toMatchObject([
      {
        '-N': 'c01-ib,c02-ib',
        '-n': '6',
        '-a': '3',
        '--sort-buffer-size': '384M',
        '-s': local,
        '-g': expect.stringContaining(shared),
        '--qos': 'maintenance',
      },
    ]);
    expect(readdirSync(shared)).toEqual([]);
  });

  test.each([
    ['only lists', LISTS, undefined, 'defer'],
    ['only lists', LISTS, 'yes', 'defer'],
    ['only lists', LISTS, 'test', 'test'],
    ['deletes', `${LISTS}\nRULE 'd' DELETE`, undefined, 'test'],
    ['deletes', `${LISTS}\nRULE 'd' DELETE`, 'yes', 'yes'],
    ['migrates', "RULE 'm' MIGRATE TO POOL 'slow'", undefined, 'test'],
    ['hands its list to a script', LISTS.replace("EXEC ''", "EXEC '/bin/purge'"), undefined, 'test'],
    ['cannot be read by us', "RULE 'r' LIST 'x' WHERE NewFunction(NAME)", undefined, 'test'],
  ])('a policy that %s (%#) gets an explicit -I', async (_, policy, action, mode) => {
    const { gpfs, run } = await setUp({ policy, action });
    const { warnings } = await run();
    expect(gpfs.calls()).toMatchObject([{ '-I': mode }]);
    expect(warnings.join().includes('only tested')).toBe(mode === 'test' && !action);
  });

  test('no match, and so no file, gives an empty listing', async () => {
    const { entries, lists } = await (await setUp({ files: {} })).run();
    expect([entries, lists.map(textOf)]).toEqual([0, ['']]);
  });

  test('skipped entries make the result partial', async () => {
    const { gpfs, run } = await setUp();
    gpfs.setFault('skip');
    expect(await run()).toMatchObject({
      isPartial: true,
      warnings: [expect.stringMatching(/^3 unreadable entries.*skipped/)],
    });
  });

  test.each([
    ['error', /failed with status 1.*Error while loading policy rules/s],
    ['silent', /ended without its summary/],
    ['lost line', /chose 2 entries, but its lists hold only 1/],
    ['cut line', /cut off in a line/],
  ])('the fault "%s" fails the job, and leaves nothing', async (fault, message) => {
    const { gpfs, run, outdir } = await setUp();
    gpfs.setFault(fault);
    await expect(run()).rejects.toThrow(message);
    expect(readdirSync(outdir)).toEqual([]);
  });

  test('cancelling ends mmapplypolicy', async () => {
    const [{ gpfs, run, outdir }, executor] = [await setUp(), inlineExecutor()];
    gpfs.setFault('hang');
    const running = run({}, executor);
    await until(() => gpfs.calls().length > 0);
    executor.pulse.cancel();
    await expect(running).rejects.toMatchObject({ name: 'AbortError' });
    expect(readdirSync(outdir)).toEqual([]);
  });

  test('it does not outlive a worker that is killed, whose retry would scan beside it', async () => {
    const { gpfs, job } = await setUp();
    gpfs.setFault('hang');
    const script = `
      import { runPolicyJob } from './dist/lib/pipeline/gpfs/run-job.js';
      import { inlineExecutor } from './dist/lib/base/threads/task.js';
      await runPolicyJob(${JSON.stringify(job)}, {}, inlineExecutor());`;
    const worker = execa(process.execPath, ['--input-type=module'], {
      input: script,
      cwd: packagePath('.'),
      reject: false,
    });
    await until(() => gpfs.calls().length > 0);
    expect(processesNaming(gpfs.settings.bin)).toHaveLength(1);
    worker.kill('SIGKILL');
    await until(() => processesNaming(gpfs.settings.bin).length === 0);
  });

  test('a second job for the same step scans nothing', async () => {
    const { gpfs, run } = await setUp({ marker: join(scratch(), 'done') });
    expect(await run({})).toEqual(await run({}));
    expect(gpfs.calls()).toHaveLength(1);
  });

  test('it is not used for a directory that is not on GPFS', async () => {
    const { gpfs, run } = await setUp({ site: { gpfs: { enabled: undefined } } });
    expect([(await run()).used.scan, gpfs.calls()]).toEqual(['built-in scanner', []]);
  });
});

test('GPFS devices are found in the table of mounts', () => {
  const mounts = readMounts(
    '/dev/sda / ext4 rw 0 0\nfs1 /gpfs/fs\\0401 gpfs rw 0 0\n/dev/old /old gpfs rw 0 0\ntmp /old/tmp tmpfs rw 0 0\n',
  );
  expect(['fs1', '/dev/fs1', 'old', 'sda'].map((name) => gpfsMountPoint(name, mounts))).toEqual([
    '/gpfs/fs 1',
    '/gpfs/fs 1',
    '/old',
    undefined,
  ]);
  expect(['/gpfs/fs 1/lab', '/old', '/older', '/old/tmp/x'].map((path) => isOnGpfs(path, mounts))).toEqual([
    true,
    true,
    false,
    false,
  ]);
});

describe('without GPFS', () => {
  test('the built-in engine applies any other policy, and each list gets a file', async () => {
    const { run, job } = await setUp({ gpfs: false, policy: `${LISTS}\nRULE 'all' LIST 'all'` });
    const { used, lists } = await run();
    expect([used.scan, lists.map((path) => /\.(\w+)\.gz$/.exec(path)[1])]).toEqual([
      'built-in policy engine',
      ['all', 'big'],
    ]);
    expect(textOf(lists[1])).toMatch(new RegExp(`^\\d+ 0 0  5 -- ${job.path}/lab2/b c\n$`));
  });

  test('a script runs only with -I yes, and its failure fails the job', async () => {
    const witness = join(scratch(), 'called');
    const script = writeProgram(`${witness}.sh`, `[ $1 = TEST ] || { cat "$2" > ${witness}; echo "no tape"; exit 3; }`);
    const policy = LISTS.replace("EXEC ''", `EXEC '${script}'`);
    expect((await (await setUp({ gpfs: false, policy })).run()).mode).toBe('test');
    expect(existsSync(witness)).toBe(false);
    await expect((await setUp({ gpfs: false, policy, action: 'yes' })).run()).rejects.toThrow(
      /script of big failed.*no tape/s,
    );
    expect(readFileSync(witness, 'utf8')).toContain('lab2/b c');
  });

  test("run makes a snapshot from a site's own list policy", async () => {
    const { job, data } = await setUp({ policy: LISTS });
    const { used } = await ilmJson(['run', job.path, '-P', job.policy, '--no-slurm', '--no-report', '--data', data]);
    expect([used.scan, await query(data, 'SELECT tld, size FROM files')]).toEqual([
      'built-in policy engine',
      [{ tld: 'lab2', size: 5 }],
    ]);
  });

  test('one huge flat directory shows signs of life while it is read', async () => {
    const [{ run, job }, executor] = [await setUp({ gpfs: false, files: {} }), inlineExecutor()];
    for (let at = 0; at < 10_000; at++) writeFileSync(join(job.path, `f${at}`), '');
    const advance = vi.spyOn(executor.pulse, 'advance');
    expect((await run({}, executor)).entries).toBe(10_000);
    expect(Math.max(...advance.mock.calls.map(([amount = 0]) => amount))).toBeLessThan(5000);
  });
});
