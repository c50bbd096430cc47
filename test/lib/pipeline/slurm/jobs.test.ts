// Answers and faults of Slurm that other tools have stumbled over.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { packagePath } from '../../../../lib/base/package.js';
import { checkScan, submitScan } from '../../../../lib/pipeline/gpfs/run-scan.js';
import { openLifecycle } from '../../../../lib/pipeline/run/open.js';
import { arrayStatus, submitArrays } from '../../../../lib/pipeline/slurm/array.js';
import { usesSlurm } from '../../../../lib/pipeline/slurm/commands.js';
import { parseJobId, parseState } from '../../../../lib/pipeline/slurm/job-state.js';
import { findJob } from '../../../../lib/pipeline/slurm/queue.js';
import { submitJob } from '../../../../lib/pipeline/slurm/submit.js';
import { judgeJob } from '../../../../lib/pipeline/slurm/verdict.js';
import { staffPool } from '../../../../lib/pipeline/slurm/worker-jobs.js';
import { parseMemory, parsePartitions, parseTimeLimit } from '../../../../lib/site/sections/slurm-resources.js';
import { newData } from '../../../helpers/pipeline.js';
import { scratch } from '../../../helpers/scratch.js';
import { scriptedSlurm } from '../../../helpers/slurm.js';

afterEach(() => {
  vi.unstubAllEnvs();
  vi.useRealTimers();
});

const request = { name: 'step', command: ['true'], resources: {}, logFolder: '/logs' };
const FORGOTTEN = 'echo "slurm_load_jobs error: Invalid job id specified" >&2; exit 1';
const TIMED_OUT =
  'echo "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation" >&2; exit 1';

function judge(scripts, isMarked = false) {
  const log = join(scratch(), 'slurm-7.out');
  writeFileSync(log, `${'an early line\n'.repeat(500)}the last words\n`);
  return judgeJob(scriptedSlurm(scripts).settings, { job: { id: '7' }, log, isMarked: () => isMarked });
}

async function scanOn(slurm) {
  const context = { data: await newData(), site: { devices: { fs: { path: '/fs' } }, slurm: slurm.settings } };
  return [context, openLifecycle(context, 'abcdef012345', { device: 'fs' })];
}

describe('submitting', () => {
  test("the id is found among a site's messages, and its cluster is asked later", async () => {
    const slurm = scriptedSlurm({ sbatch: 'echo "Your balance is 400"; echo "7;east"; echo "Have a nice day"' });
    const job = await submitJob(slurm.settings, request);
    expect(job).toEqual({ id: '7', cluster: 'east' });
    await judgeJob(slurm.settings, { job, log: '/none', isMarked: () => true });
    expect(slurm.callsOf('squeue')[0]).toContain('--clusters=east');
  });

  test.each([
    ['times out', TIMED_OUT],
    ['fails without a word', 'exit 1'],
  ])('when sbatch %s after accepting the job, that job is adopted', async (_, failure) => {
    const slurm = scriptedSlurm({
      sbatch: `echo "7|PENDING|x|None" >> queue; ${failure}`,
      squeue: 'cat queue 2>/dev/null; true',
    });
    const [context, run] = await scanOn(slurm);
    expect(await Promise.all([submitScan(context, run, 1), submitScan(context, run, 1)])).toEqual([
      { id: '7' },
      { id: '7' },
    ]);
    expect(slurm.callsOf('sbatch')).toHaveLength(1);
  });

  test('nothing is submitted while the queue cannot be asked whether the job exists', async () => {
    const slurm = scriptedSlurm({ squeue: 'echo "Unable to contact slurm controller" >&2; exit 1', sbatch: 'echo 8' });
    await expect(submitScan(...(await scanOn(slurm)), 1)).rejects.toMatchObject({ name: 'SlurmUnavailable' });
    expect(slurm.callsOf('sbatch')).toEqual([]);
  });

  test('a job that ended at 23:59 is found by its name at 00:01', async () => {
    // As the real one, this sacct looks back to midnight, 60 seconds, unless it is given a start.
    const sacct =
      'back=$(echo "$*" | sed -n "s/.*--starttime=now-\\([0-9]*\\).*/\\1/p"); [ "$back" -gt 3600 ] && echo "7|COMPLETED|step"';
    vi.useFakeTimers({ toFake: ['Date'], now: new Date('2025-03-02T00:01') });
    expect(await findJob(scriptedSlurm({ sacct }).settings, 'step', new Date('2025-03-01T23:00'))).toEqual({ id: '7' });
  });

  test("a caller's Slurm variables reach neither queries nor jobs", async () => {
    for (const name of ['SBATCH_ARRAY_INX', 'SQUEUE_PARTITION', 'SLURM_MEM_PER_NODE', 'SBATCH_ACCOUNT'])
      vi.stubEnv(name, '1');
    const slurm = scriptedSlurm({ sbatch: 'env > env; echo 7' });
    await submitJob(slurm.settings, request);
    expect(readFileSync(join(slurm.settings.bin, 'env'), 'utf8').match(/^S(BATCH|QUEUE|LURM_MEM).*/gm)).toEqual([
      'SBATCH_ACCOUNT=1',
    ]);
  });

  test('every job has the same script, and values reach it only as arguments', async () => {
    const slurm = scriptedSlurm({ sbatch: 'printf "%s\\0" "$@" > words; echo 7' });
    const command = ['cat', "a\n#SBATCH --uid=0\n$(id) 'x"];
    await submitJob(slurm.settings, { ...request, command, logFolder: '/logs 100%j --wrap=id' });
    const words = readFileSync(join(slurm.settings.bin, 'words'), 'utf8').split('\0').slice(0, -1);
    expect(words.slice(-3)).toEqual([packagePath('infra/slurm/job.sh'), ...command]);
    expect(words).toContain('--output=/logs 100%%j --wrap=id/slurm-%j.out');
  });

  test.each(['1\n', '1\n#SBATCH --uid=0', '1 --wrap=id', '--wrap=id', '$(id)', '1;id', ''])(
    '%j is no resource',
    (text) => {
      for (const parse of [parsePartitions, parseTimeLimit, parseMemory]) expect(() => parse(text)).toThrow(/must be/);
    },
  );

  test('resources read as people write them', () => {
    expect([parsePartitions('amd-hdr100, medium'), parseMemory('8gb'), parseTimeLimit('2-12:00:00')]).toEqual([
      'amd-hdr100,medium',
      '8G',
      '2-12:00:00',
    ]);
  });
});

describe('detection', () => {
  test('a Slurm without a configuration is not even asked', async () => {
    const slurm = scriptedSlurm({ scontrol: 'echo "Slurmctld(primary) at head is UP"' });
    expect(await usesSlurm({ ...slurm.settings, conf: '/no/slurm.conf' })).toBe(false);
    await expect(submitJob({ ...slurm.settings, conf: '/no/slurm.conf' }, request)).rejects.toThrow(/does not exist/);
    expect([slurm.callsOf('scontrol'), slurm.callsOf('sbatch')]).toEqual([[], []]);
  });

  test('it must answer, and a flag or the site file decides before that', async () => {
    const [up, down] = ['UP', 'DOWN'].map((state) => ({
      ...scriptedSlurm({ scontrol: `echo "Slurmctld(primary) at head is ${state}"` }).settings,
      conf: '/dev/null',
    }));
    const choices = [
      usesSlurm(up),
      usesSlurm(down),
      usesSlurm(up, false),
      usesSlurm({ ...down, enabled: false }, true),
      usesSlurm({ ...up, enabled: false }),
    ];
    expect(await Promise.all(choices)).toEqual([true, false, false, true, false]);
  });
});

describe('states', () => {
  test.each([
    ['CANCELLED by 1001', 'CANCELLED', 'failed'],
    ['OUT_OF_ME+', 'OUT_OF_MEMORY', 'failed'],
    ['COMPLET+', 'COMPLET', 'unknown'],
    ['RD', 'RESV_DEL_HOLD', 'held'],
    ['SUSPENDED', 'SUSPENDED', 'alive'],
    ['DAYDREAMING', 'DAYDREAMING', 'unknown'],
    ['', 'UNKNOWN', 'unknown'],
  ])('%j is %s', (text, state, kind) => expect(parseState(text)).toEqual({ state, class: kind }));

  test.each([
    ['PENDING|x|Resources', true, 'waiting', /^Slurm job 7 is PENDING \(Resources\)$/],
    ['RD|x|ReservationDeleted', false, 'waiting', /RESV_DEL_HOLD.*scontrol release 7/],
    ['DAYDREAMING|x|None', true, 'waiting', /is DAYDREAMING/],
    ['COMPLETED|x|None', true, 'done', /^$/],
    ['COMPLETED|x|None', false, 'unmarked', /shows as COMPLETED, but its output is missing/],
    ['NODE_FAIL|x|None', false, 'lost', /NODE_FAIL/],
    ['PREEMPTED|x|None', false, 'lost', /PREEMPTED/],
    ['TIMEOUT|x|TimeLimit', false, 'failed', /TIMEOUT\. Raise its time limit with -t.*the last words$/s],
    ['OUT_OF_MEMORY|x|None', false, 'failed', /Raise its memory with -m.*the last words$/s],
  ])('squeue says %s, marker %s: %s', async (answer, isMarked, kind, text) => {
    expect(await judge({ squeue: `echo "7|${answer}"` }, isMarked)).toEqual({
      kind,
      text: expect.stringMatching(text),
    });
  });

  test('a job that the controller has forgotten is judged by accounting, and then by its marker', async () => {
    expect((await judge({ squeue: FORGOTTEN, sacct: 'echo "7|TIMEOUT|x"' })).kind).toBe('failed');
    expect((await judge({ squeue: FORGOTTEN, sacct: 'echo "7|COMPLETED|x"' }, true)).kind).toBe('done');
    expect((await judge({ squeue: FORGOTTEN }, true)).kind).toBe('done');
    expect((await judge({ squeue: FORGOTTEN })).kind).toBe('unmarked');
    expect((await judge({ squeue: FORGOTTEN, sacct: 'echo "7|RUNNING|x"' })).kind).toBe('unmarked');
  });

  test('a job that was cancelled before it started is no success', async () => {
    expect(await judge({ squeue: FORGOTTEN, sacct: 'echo "7|CANCELLED by 1001|x"' })).toEqual({
      kind: 'failed',
      text: expect.stringContaining('ended as CANCELLED'),
    });
  });

  test('a failed query does not mean that the job is gone', async () => {
    expect(await judge({ squeue: 'echo "Socket timed out" >&2; exit 1' })).toEqual({
      kind: 'waiting',
      text: expect.stringContaining('does not answer'),
    });
  });

  test('a marker does not count once its listing has been cut short', async () => {
    const [context, run] = await scanOn(
      scriptedSlurm({ sbatch: 'echo 7; echo "7|COMPLETED|x|None" > queue', squeue: 'cat queue 2>/dev/null; true' }),
    );
    await submitScan(context, run, 1);
    const path = join(context.data, 'listing.gz');
    writeFileSync(
      join(context.data, 'work', run.id, 'scanned.json'),
      JSON.stringify({ folder: context.data, lists: [{ path, bytes: 5 }] }),
    );
    writeFileSync(path, 'whole');
    expect((await checkScan(context, run, 1)).kind).toBe('done');
    writeFileSync(path, 'who');
    expect((await checkScan(context, run, 1)).kind).toBe('unmarked');
  });
});

describe('arrays', () => {
  const counting = (refused) =>
    `n=$(wc -l < sbatch.calls); [ $n = ${refused} ] && { echo "QOSMaxSubmitJobPerUserLimit" >&2; exit 1; }; echo $((100 + n))`;

  test.each([
    ['123_[4-9%2]', [4, 5, 6, 7, 8, 9]],
    ['123_[0-15:4]', [0, 4, 8, 12]],
    ['123_[1,3,5-7]', [1, 3, 5, 6, 7]],
    ['123_[1,3,10-12,1...]', [1, 3, 10, 11, 12]],
    ['123_[1,3,1...', [1, 3]],
    ['123_4', [4]],
  ])('%s', (text, tasks) => expect(parseJobId(text)).toMatchObject({ id: '123', tasks }));

  test('an array has not ended while a throttled task is pending', async () => {
    const slurm = scriptedSlurm({
      squeue:
        'echo "9_0|COMPLETED|x|None"; echo "9_0.batch|FAILED|x|None"; echo "9_[1-2%1]|PENDING|x|JobArrayTaskLimit"',
    });
    const { hasEnded, states } = await arrayStatus(slurm.settings, [{ id: '9', offset: 4, count: 3 }]);
    expect([hasEnded, Object.fromEntries(states)]).toEqual([false, { 4: 'COMPLETED', 5: 'PENDING', 6: 'PENDING' }]);
  });

  test.each([
    ['MaxArraySize = 4', ['0-3', '0-3', '0-1']],
    ['MaxArraySize = 1001\nSchedulerParameters = bf_continue,max_array_tasks=6', ['0-5', '0-3']],
    ['MaxArraySize = 0', Array(10).fill(undefined)],
  ])('ten items fit %j', async (config, arrays) => {
    const slurm = scriptedSlurm({ scontrol: `echo '${config}'`, sbatch: counting(0) });
    await submitArrays(slurm.settings, 10, () => request);
    expect(slurm.callsOf('sbatch').map((call) => /--array=(\S+)/.exec(call)?.[1])).toEqual(arrays);
  });

  test('when the third of four is refused, the others are cancelled', async () => {
    const slurm = scriptedSlurm({ scontrol: 'echo "MaxArraySize = 2"', sbatch: counting(3) });
    await expect(submitArrays(slurm.settings, 8, () => request)).rejects.toThrow(
      /QOSMaxSubmitJobPerUserLimit.*\(101, 102\) were cancelled/,
    );
    expect([slurm.callsOf('sbatch').length, slurm.callsOf('scancel')]).toEqual([3, ['101', '102']]);
  });

  test('when the third of four workers is refused, the run goes on with the others', async () => {
    const slurm = scriptedSlurm({ sbatch: counting(3) });
    const context = {
      data: await newData(),
      site: { devices: {}, slurm: { ...slurm.settings, workers: { gpu: { jobs: 4, partition: 'a100' } } } },
    };
    expect((await staffPool(context, 'gpu', [], async () => false)).started).toEqual(['101', '102']);
    expect(slurm.callsOf('sbatch')[0]).toMatch(/--gres=gpu:1 --partition=a100 .* worker --pool=gpu --idle-exit=120/);
    expect(() => staffPool(context, 'cpu', [], async () => false)).toThrow(/does not let runs start/);
  });
});
