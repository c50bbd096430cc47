// The messages are those that Slurm 22.05 printed with each part stopped, and others from its table of errors.
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { expandNodeList } from '../../../../lib/pipeline/slurm/nodes.js';
import { isPassing } from '../../../../lib/pipeline/slurm/outage.js';
import { endJob } from '../../../../lib/pipeline/slurm/queue.js';
import { scansInJob } from '../../../../lib/pipeline/slurm/set-up.js';
import { submitJob } from '../../../../lib/pipeline/slurm/submit.js';
import { judgeJob } from '../../../../lib/pipeline/slurm/verdict.js';
import { writeTree } from '../../../helpers/cluster.js';
import { scratch } from '../../../helpers/scratch.js';
import { failing, scriptedSlurm } from '../../../helpers/slurm.js';

const NO_SOURCE = 'fatal: Could not establish a configuration source';
const CONFIGLESS = `error: _fetch_child: failed to fetch remote configs: Unable to contact slurm controller\n${NO_SOURCE}`;
const NO_DNS = `error: fetch_config: DNS SRV lookup failed\n${NO_SOURCE}`;
const BAD_CONF = 'error: ClusterName needs to be specified\nfatal: Unable to process configuration file';
const UNAVAILABLE = { name: 'SlurmUnavailable' };
const job = { id: '7' };
const request = { name: 'step', command: ['true'], resources: {}, logFolder: '/logs' };

const allFailing = (message) =>
  scriptedSlurm(
    Object.fromEntries(['sbatch', 'squeue', 'scancel', 'scontrol'].map((name) => [name, failing(message)])),
  );

test("sbatch's outages are told from its refusals", () => {
  const outages = [
    NO_SOURCE,
    'Unable to contact slurm controller (connect failure)',
    'Unable to establish control machine address',
    'Resource temporarily unavailable',
    'Slurm backup controller in standby mode',
    'Controller is in standby mode, try a different controller',
    'Process is shutting down and closing all communications',
    'Rate limit exceeded, please retry later',
    'MaxJobCount limit reached',
    'System submissions disabled',
    'I/O error writing script/environment to file',
    'Communication connection failure',
    'Message receive failure',
    'Unexpected message received',
    'Unexpected missing socket error',
    'Connection rejected by handler',
    'Connection forced closed by quiesce timeout',
    'Header lengths are longer than data received',
    'Zero Bytes were transmitted or received',
    'Munge encode failed: Failed to access "/run/munge/munge.socket.2": No such file or directory',
    'Protocol authentication error',
    'Invalid authentication credential',
    'Authentication credential expired',
    'Unable to connect to database',
  ];
  const refusals = [
    'Invalid partition name specified',
    'Invalid account or account/partition combination specified',
    'Requested node configuration is not available',
    'Requested time limit is invalid (missing or exceeds some limit)',
    "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)",
    'Access/permission denied',
    'Unspecified error',
  ];
  expect([...outages, ...refusals].filter(isPassing)).toEqual(outages);
});

test('while a configless controller is down, a job is awaited and does not count as cancelled', async () => {
  const { settings } = allFailing(CONFIGLESS);
  expect(await judgeJob(settings, { job, log: '/none', isMarked: () => false })).toMatchObject({ kind: 'waiting' });
  await expect(endJob(settings, job)).rejects.toMatchObject(UNAVAILABLE);
});

describe.each([
  ['DNS does not name the controller', () => allFailing(NO_DNS).settings],
  ['slurm.conf is half written', () => allFailing(BAD_CONF).settings],
  ['slurm.conf is gone', () => ({ ...scriptedSlurm().settings, conf: '/no/slurm.conf' })],
  ['the programs are gone', () => ({ bin: scratch() })],
  ['every program fails in new words', () => allFailing('error: out of cheese').settings],
])('while %s', (_, settingsOf) => {
  test('a job is awaited, and counts as neither refused nor cancelled', async () => {
    const settings = settingsOf();
    expect(await judgeJob(settings, { job, log: '/none', isMarked: () => false })).toMatchObject({ kind: 'waiting' });
    await expect(endJob(settings, job)).rejects.toMatchObject(UNAVAILABLE);
    await expect(submitJob(settings, request)).rejects.toMatchObject(UNAVAILABLE);
  });
});

test('a job has ended only when the queue says so, whatever scancel says', async () => {
  const inState = (state) => scriptedSlurm({ squeue: `echo "7|${state}|x|None"` }).settings;
  await expect(endJob(inState('RUNNING'), job, 1)).rejects.toMatchObject(UNAVAILABLE);
  await expect(endJob(inState('COMPLETING'), job, 1)).resolves.toBeUndefined();
  await expect(endJob(inState('CANCELLED'), job)).resolves.toBeUndefined();
});

test('a missing Slurm is refused until a job has run from the data directory, and a silent one never', async () => {
  const used = writeTree(scratch(), { 'logs/slurm-6.out': '' });
  const contextOf = (data, slurm) => ({ data, site: { slurm: { ...slurm, enabled: true } } });
  for (const slurm of [allFailing(BAD_CONF).settings, { bin: scratch() }, { conf: join(used, 'absent') }]) {
    await expect(scansInJob(contextOf(scratch(), slurm))).rejects.toMatchObject({ name: 'InputError' });
    expect(await scansInJob(contextOf(used, slurm))).toBe(true);
  }
  expect(await scansInJob(contextOf(scratch(), allFailing(CONFIGLESS).settings))).toBe(true);
});

test.each([
  ['c[08-10,3],gpu1', 'c08 c09 c10 c3 gpu1'],
  ['r[1-2]n[01-02]-ib', 'r1n01-ib r1n02-ib r2n01-ib r2n02-ib'],
  ['one.example', 'one.example'],
])("a job reads its nodes %s without Slurm's help", (list, nodes) => {
  expect(expandNodeList(list).join(' ')).toBe(nodes);
});
