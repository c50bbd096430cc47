import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { calculateChurn, readSnapshot } from '../../index.js';
import { ilm, ilmJson } from '../helpers/cli.js';
import { startUp } from '../helpers/cluster.js';
import { describeFile, RELEASES, recorded, unpackRelease } from '../helpers/release.js';
import { makeFolder, removeFolder } from '../helpers/scratch.js';
import { shapeOf } from './shape.js';

// These take a path in a snapshot, which names the tree where it was recorded.
const ON_SNAPSHOTS = ['du', 'compare'];

// Keys that depend on the answer, where a correction has changed the answer for this site. Each has a test of its own.
// A forecast has a rate from three days on. The pruned day does not count, as its sum holds a hard link twice.
const CORRECTED = { report: '.forecast.rate' };

// The tests are the steps of one upgrade, and each goes on from the one before.
describe.each(RELEASES)('the data directory of release %s', (version) => {
  const answers = new Map();
  let site: ReturnType<typeof unpackRelease>;
  let up: Awaited<ReturnType<typeof startUp>>;
  const json = (...args) => ilmJson(args, { env: site.env });
  const answerTo = (command) => answers.get(command);

  beforeAll(async () => {
    site = unpackRelease(makeFolder(), version);
    up = await startUp(site.env);
  });

  afterAll(async () => {
    await up?.stop();
    removeFolder(site.root);
  });

  test('its snapshots, churn and audit log read as they did', async () => {
    for (const { args, rows } of recorded(version, 'readings')) {
      const expected = args[1].includes('FROM actions') ? JSON.parse(site.moved(JSON.stringify(rows))) : rows;
      expect(await json(...args)).toMatchObject(expected);
    }
  });

  test('the library reads its snapshots, and finds the churn that it stored', async () => {
    const [history, churn] = recorded(version, 'readings').map(({ rows }) => rows);
    for (const acq of site.days) {
      const paths = [];
      for await (const batch of readSnapshot({ data: site.data, acq })) paths.push(...batch.getChild('path'));
      expect(paths.sort()).toEqual(history.flatMap((row) => (row.acq === acq ? row.path : [])).sort());
    }

    const counts = ['created', 'deleted', 'modified', 'accessed', 'moved'];
    const countsOf = (rows) => counts.map((key) => Number(rows.findLast(({ tld }) => tld === 'lab')[key]));
    const stored = churn.filter((row) => row.log_dt.startsWith(site.days[1]));
    expect(countsOf(await calculateChurn({ data: site.data }))).toEqual(countsOf(stored));
    expect(countsOf(stored)).not.toContain(0);
  });

  test('the pruned day is still in the history that a report shows', async () => {
    const { path } = await json('report');
    expect(readFileSync(path, 'utf8')).toContain(site.prunedDay);
  });

  test('its finished recall is remembered', async () => {
    expect(await json('recall', '--id', site.recall)).toMatchObject({ state: 'done', recalled: 1 });
  });

  test.each(recorded(version, 'outputs').map((use) => [use.args.join(' ').slice(0, 70), use]))(
    'ilm %s gives every key that it gave',
    async (_, { args, status, shape }) => {
      const here = ON_SNAPSHOTS.includes(args[0]) ? args : args.map(site.moved);
      const { exitCode, stdout, stderr } = await ilm([...here, '--json'], { env: site.env });
      expect(exitCode, stderr).toBe(status);
      answers.set(args[0], JSON.parse(stdout));
      const today = shapeOf(JSON.parse(stdout));
      const lost = shape.filter((key) => !today.includes(key));
      expect(lost.filter((key) => key.split(':')[0] !== CORRECTED[args[0]])).toEqual([]);
    },
  );

  test('its waiting plan was carried out by the workflow that it left open, and the files came back', () => {
    expect(answerTo('approve')).toMatchObject({ plan: site.waitingPlan, state: 'done', done: 3, skipped: 0 });
    expect(answerTo('recall')).toMatchObject({ state: 'done', recalled: 3 });
    for (const name of ['waiting/a', 'waiting/b', 'waiting/c'])
      expect(describeFile(site.pathOf(name))).toEqual(site.files[name]);
  });

  test('a new snapshot was compared with its last one, and its listing gave the same snapshot again', () => {
    expect(answerTo('run').churn.prior_log_dt).toBe(site.days[1]);
    const rows = recorded(version, 'readings')[0].rows.filter(({ acq }) => acq === site.days[0]);
    const { files, directories } = answerTo('ingest');
    expect(files + directories).toBe(rows.length);
  });

  test('with a third snapshot, the forecast has a rate', async () => {
    expect((await json('report', '--device', site.device)).forecast.rate).toBeTypeOf('number');
  });
});
