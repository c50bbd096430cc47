// Each pool in a process of its own.
import { execFileSync } from 'node:child_process';
import { closeSync, mkdirSync, openSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { ilm } from '../helpers/cli.js';
import { startIlm, startWorker, until, writeProgram, writeSite } from '../helpers/cluster.js';
import { gpuOnCpu } from '../helpers/gpu.js';
import { line, listingOf } from '../helpers/listing.js';
import { ingest, newData, query } from '../helpers/pipeline.js';
import { makeFolder, removeFolder } from '../helpers/scratch.js';

const folder = makeFolder();
const [data, python] = [join(folder, 'data'), join(folder, 'python')];
const env = writeSite(folder, { temporal: { heartbeat_seconds: 4, stall_seconds: 3 }, gpu: { python } });
const workers = [];
let main = null;

beforeAll(async () => {
  main = await startWorker(['--pool', 'main', '--drain=0'], env);
});
afterEach(() => Promise.all(workers.splice(0).map((worker) => worker.stop('SIGKILL'))));
afterAll(async () => {
  await main?.stop();
  removeFolder(folder);
});

async function serve(pool, ...args) {
  workers.push(await startWorker(['--pool', pool, '--threads=2', ...args], env));
  return workers.at(-1);
}

/** Day 2 drops the first tenth of day 1's files, adds as many, and modifies every seventh. */
function listingFor(day, files) {
  const first = ((day - 1) * files) / 10;
  const lineOf = (n) =>
    line(`/home/user${n % 9}/file${n}`, {
      inode: n + 1,
      size: n,
      modify: `2025-01-0${n % 7 ? 1 : day} 00:00:00.000000`,
    });
  const path = join(folder, `day${day}-${files}.list`);
  writeFileSync(path, listingOf(Array.from({ length: files }, (_, at) => lineOf(first + at))));
  return path;
}

const startIngest = (device, day, files) =>
  startIlm(
    [
      'ingest',
      listingFor(day, files),
      `--device=${device}`,
      `--acq=2025-02-0${day}`,
      '--lines=10000',
      '--no-report',
      '--json',
    ],
    { env },
  );

async function resultOf(run) {
  const { exitCode, stdout, stderr } = await run.child;
  expect(exitCode, stderr).toBe(0);
  return JSON.parse(stdout);
}

test('killing a cpu worker and restarting the server in mid-run change nothing in the result', async () => {
  const [reference, files] = [await newData(), 60_000];
  for (const where of [reference, data]) await ingest(where, listingFor(1, files), { acq: '2025-02-01' });
  await ingest(reference, listingFor(2, files), { acq: '2025-02-02' });

  const first = await serve('cpu');
  first.child.stderr.on('data', (text) => /started activity="convertChunks"/.test(text) && first.child.kill('SIGKILL'));
  const run = startIngest('fs', 2, files);
  await run.says(/convert: .*the pool "cpu" has no worker: start one with `ilm worker --pool cpu`/);

  const serverPid = () => Number(readFileSync(join(data, 'temporal/server.pid'), 'utf8'));
  const [killed, second] = [serverPid(), await serve('cpu')];
  await second.says(/started activity="convertChunks"/);
  process.kill(killed, 'SIGKILL');

  expect((await resultOf(run)).churn).toMatchObject({ created: 6000, deleted: 6000 });
  expect(serverPid()).not.toBe(killed);
  for (const sql of ['SELECT count(*), bit_xor(hash(history)) FROM history', 'SELECT * FROM churn ORDER BY tld']) {
    expect(await query(data, sql)).toEqual(await query(reference, sql));
  }
});

/** Starts a run whose first step blocks in the file system, on a named pipe, until `release` is called. */
async function stuckRun(device) {
  const run = startIngest(device, 1, 10);
  const id = await until(() => readdirSync(join(data, 'work'))[0]);
  const [step, moved] = [join(data, 'work', id, 'listing'), join(folder, `pipe-${device}`)];
  mkdirSync(step);
  execFileSync('mkfifo', [join(step, 'result.json')]);
  const worker = await serve('cpu', '--metrics=0', '--drain=60');
  // Opening for writing succeeds only once the step has opened the pipe for reading.
  const pipe = await until(() => {
    try {
      return openSync(join(step, 'result.json'), 0o4001);
    } catch {
      return undefined;
    }
  });
  renameSync(step, moved);
  const release = (text) => {
    writeFileSync(pipe, text);
    closeSync(pipe);
  };
  return { run, worker, release };
}

test('a stuck stage misses its heartbeats and is tried again, and SIGTERM lets running work finish', async () => {
  const { run, worker, release } = await stuckRun('stuck');
  await worker.says(/finished activity="splitListing" .*attempt=2/);
  expect((await resultOf(run)).files).toBe(10);

  const [, monitor] = await worker.says(/monitor="(.*)"/);
  worker.child.kill('SIGTERM');
  await worker.says(/Worker draining reason="signal" running=1/);
  const health = await fetch(`${monitor}/health`);
  expect([health.status, await health.text()]).toEqual([503, 'draining\n']);
  release('{"units":[0],"files":[],"chunks":[]}');
  expect((await worker.child).exitCode).toBe(0);
  expect(worker.output.stderr).toMatch(
    /Worker draining.*finished activity="splitListing" .*attempt=1.*Worker stopped/s,
  );
});

test('churn runs on the gpu pool, and on the cpu pool without a GPU worker or memory', async () => {
  await serve('cpu');
  const churnPlace = async (device) => {
    await ingest(data, listingFor(1, 100), { device, acq: '2025-02-01' });
    const { churn, used } = await resultOf(startIngest(device, 2, 100));
    expect(churn).toMatchObject({ created: 10, deleted: 10, modified: 13 });
    return used.churn;
  };
  writeProgram(python, 'echo "RuntimeError: no CUDA-capable device is detected" >&2; exit 1');
  expect((await ilm(['worker', '--pool=gpu'], { env })).stderr).toMatch(
    /^error: No GPU can be used here.*no CUDA-capable device/,
  );
  expect(await churnPlace('none')).toBe('CPU, as no GPU worker was free');

  await gpuOnCpu(python);
  await serve('gpu');
  expect(await churnPlace('gpu')).toBe('GPU');
  await gpuOnCpu(python, { isOutOfMemory: true });
  expect(await churnPlace('full')).toBe('CPU, as the GPU ran out of memory');
});

test.each([
  [['--pool', 'cpus'], /The pools are main, gpfs, cpu, gpu, hsm/],
  [['-c', '4'], /need --slurm/],
])('worker %j is refused', async (args, message) => {
  expect(await ilm(['worker', ...args], { env })).toMatchObject({
    exitCode: 1,
    stderr: expect.stringMatching(message),
  });
});
