import * as fs from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { writeListing } from '../../../bench/listing.js';
import { BIN, cleanEnv, ilm, ilmJson } from '../../helpers/cli.js';
import { ingest, newData, query } from '../../helpers/pipeline.js';
import { canMount, processesNaming, until } from '../../helpers/processes.js';
import { makeFolder, removeFolder, scratch } from '../../helpers/scratch.js';

const folder = makeFolder();
const [day1, day2] = [1, 2].map((day) => join(folder, `day${day}.list`));
const ingestArgs = (data) => [
  'ingest',
  day2,
  '--device=fs',
  '--acq=2025-02-01',
  '--lines=10000',
  '--threads=1',
  '--no-report',
  `--data=${data}`,
];
const resultsOf = async (data) => [
  await query(data, 'SELECT count(*), bit_xor(hash(files)) FROM files'),
  await query(data, 'FROM churn'),
];

beforeAll(() => {
  for (const [at, path] of [day1, day2].entries()) writeListing(path, { lines: 150_000, day: at + 1, tlds: 40 });
});
afterAll(() => removeFolder(folder));

async function dataWithDayOne() {
  const data = await newData();
  await ingest(data, day1, { acq: '2025-01-01' });
  return data;
}

let clean: unknown;
async function cleanResults() {
  if (!clean) {
    const data = await dataWithDayOne();
    await ingest(data, day2);
    clean = await resultsOf(data);
  }
  return clean;
}

/** The finished steps of the run in progress, each with the time at which its folder was made. */
function finishedSteps(data, pattern) {
  const work = join(data, 'work');
  try {
    const steps = fs
      .readdirSync(work)
      .flatMap((run) => fs.readdirSync(join(work, run)).map((step) => join(work, run, step)));
    return steps
      .filter((step) => pattern.test(step) && !step.endsWith('.tmp'))
      .map((step) => `${step} ${fs.statSync(step).birthtimeMs}`);
  } catch {
    return [];
  }
}

test.each([
  ['SIGINT', 'convert', /rows-2-/],
  ['SIGKILL', 'convert', /rows-2-/],
  ['SIGKILL', 'partition', /slices$/],
  ['SIGKILL', 'churn', /churn-\w+$/],
])('after %s during %s, the same command resumes without redoing finished chunks', async (signal, _, step) => {
  const data = await dataWithDayOne();
  const first = ilm(ingestArgs(data));
  await until(() => first.exitCode !== null || finishedSteps(data, step).length > 0);
  expect(first.kill(signal), first.exitCode === null ? '' : (await first).stderr).toBe(true);
  const { exitCode, stderr } = await first;
  if (signal === 'SIGINT')
    expect([exitCode, stderr]).toEqual([130, expect.stringContaining('The same command resumes')]);
  await until(() => processesNaming(data).length === 0);
  expect(await ilmJson(['snapshots', '--data', data])).toHaveLength(1);

  const chunks = finishedSteps(data, /rows-/);
  const second = ilm(ingestArgs(data));
  await until(() => {
    // Once the snapshot stands, the work files may be going.
    const [steps, isPublished] = [
      finishedSteps(data, /rows-/),
      fs.existsSync(join(data, 'snapshots/fs/2025-02-01.json')),
    ];
    if (!isPublished && steps.length > 0) expect(steps).toEqual(expect.arrayContaining(chunks));
    return isPublished;
  }, 20);
  expect(await second).toMatchObject({ exitCode: 0, stderr: expect.stringContaining('Resuming') });
  expect(await resultsOf(data)).toEqual(await cleanResults());
  expect(fs.readdirSync(join(data, 'work'))).toEqual([]);
});

test('an interrupted scan shows as such, and cancelling it leaves nothing', async () => {
  const data = await newData();
  const run = ilm(['run', '/usr', '--data', data, '--threads=1']);
  await until(() => finishedSteps(data, /run\.json$/).length > 0);
  run.kill('SIGKILL');
  await until(() => processesNaming(data).length === 0);
  expect(await ilmJson(['status', '--data', data])).toMatchObject([{ type: 'lifecycle', state: 'interrupted' }]);
  expect(await ilmJson(['cancel', '--data', data])).toMatchObject({ state: 'cancelled' });
  expect([fs.readdirSync(join(data, 'work')), await ilmJson(['snapshots', '--data', data])]).toEqual([[], []]);
  expect(fs.readdirSync(data).filter((name) => name.startsWith('list-policy'))).toEqual([]);
});

test.skipIf(!canMount())(
  'a full disk is named, and the run succeeds once there is room (needs user namespaces)',
  async () => {
    const data = scratch();
    const script = `
    mount -t tmpfs -o size=32m none "$DATA"
    "$@" ingest "$DAY1" --device=fs --acq=2025-01-01 --data="$DATA" --no-report 2>&1; echo "exit $?"
    mount -o remount,size=256m "$DATA"
    "$@" ingest "$DAY1" --device=fs --acq=2025-01-01 --data="$DATA" --no-report 2>&1; echo "exit $?"
    echo "work: $(ls "$DATA/work")."`;
    const env = { ...cleanEnv, DATA: data, DAY1: day1 };
    const { stdout } = await execa('unshare', ['-rm', 'bash', '-c', script, '-', process.execPath, BIN], {
      env,
      extendEnv: false,
    });
    expect(stdout).toMatch(/error: .*the disk is full.*\nexit 1\n.*150,000 files.*exit 0\nwork: \.$/s);
  },
);
