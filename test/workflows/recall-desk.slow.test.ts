import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { IlmClient } from '../../index.js';
import { Mover } from '../../lib/mover/hsm/mover.js';
import { admitRequests } from '../../lib/tiering/recall/admit.js';
import { faultOf, isFinal, statusOf } from '../../lib/tiering/recall/request.js';
import { recallStore } from '../../lib/tiering/recall/store.js';
import { takeTurn } from '../../lib/tiering/recall/turn.js';
import { DeskState } from '../../workflows/desk-state.js';
import { FairQueue } from '../../workflows/fair-queue.js';
import { ilm, ilmJson } from '../helpers/cli.js';
import { startWorker, until } from '../helpers/cluster.js';
import { holds, noise, stateOf, troubles } from '../helpers/mover.js';
import { startServer } from '../helpers/one-machine.js';
import { recallStorm } from '../helpers/recall-storm.js';
import { makeFolder, removeFolder } from '../helpers/scratch.js';
import { startMoto } from '../helpers/storage-servers.js';
import { MIGRATE_ALL, tieringSite } from '../helpers/tiering.js';

async function stubs(site, names, configFile = site.configFile) {
  const paths = names.map((name) => site.write(name));
  const mover = new Mover({ configFile, unwatchedStubs: true });
  expect(troubles(await mover.migrate(paths.map((path) => Buffer.from(path))))).toEqual([]);
  await mover.close();
  return paths;
}

const numbered = (prefix, count) => Array.from({ length: count }, (_, at) => `${prefix}${at}`);

describe('a request', () => {
  const good = { id: 'a', paths: ['/a'] };
  test.each([
    [null, 'must be a JSON object'],
    [[good], 'must be a JSON object'],
    [{ ...good, deleteRemote: true }, 'Callers cannot ask for remote deletion'],
    [{ ...good, id: 7 }, '"id" must be text'],
    [{ ...good, id: 'x'.repeat(101) }, '"id" must be text'],
    [{ ...good, requester: 'a\nb' }, '"requester" must be text'],
    [{ ...good, priority: 1 }, '"priority" must be'],
    [{ ...good, paths: '/a' }, '"paths" must be a list'],
    [{ ...good, paths: [] }, '"paths" must be a list'],
    [{ ...good, paths: Array(10_001).fill('/a') }, 'up to 10,000 paths'],
    [{ ...good, paths: ['a'] }, 'is not absolute'],
    [{ ...good, paths: ['/a/../b'] }, 'has a ".." part'],
    [{ ...good, paths: ['/a/%2E%2e/b'], encoding: 'percent' }, 'has a ".." part'],
    [{ ...good, paths: ['/a\0'] }, 'has a NUL'],
    [{ ...good, paths: ['/a\ud800'] }, 'not valid Unicode'],
  ])('is refused with a reason (%#)', (given, reason) => expect(faultOf(given)).toContain(reason));

  test('may have null for what is optional, and any character in a path', () => {
    expect(faultOf({ id: 'a', paths: ['/😀\n..a/'], priority: null, requester: null })).toBeUndefined();
  });
});

describe('the order of turns', () => {
  function turnsOf(queue, count) {
    return Array.from({ length: count }, () => queue.take(1, () => true)).map(
      (turn) => `${turn.requester} ${turn.priority}`,
    );
  }
  const line = (requester, priority, count) => ({ requester, priority, ids: numbered(requester + priority, count) });

  test('lets an urgent request overtake, and requesters alternate', () => {
    const queue = new FairQueue();
    queue.add(line('a', 'bulk', 100));
    turnsOf(queue, 10);
    queue.add(line('b', 'bulk', 100));
    queue.add(line('a', 'urgent', 1));
    expect(turnsOf(queue, 5)).toEqual(['a urgent', 'a bulk', 'b bulk', 'a bulk', 'b bulk']);
  });

  test('serves the rest even if one requester calls everything urgent', () => {
    const queue = new FairQueue();
    queue.add(line('a', 'urgent', 1000));
    queue.add(line('b', 'bulk', 1000));
    expect(turnsOf(queue, 170).filter((turn) => turn === 'b bulk')).toHaveLength(10);
  });
});

describe('a turn', () => {
  async function serve(site, ...requests) {
    let statuses = admitRequests(site.context, requests).map(({ status }) => status);
    let turns = 0;
    for (; !statuses.every(isFinal); turns++) {
      const ids = statuses.filter((status) => !isFinal(status)).map(({ id }) => id);
      const results = await takeTurn(site.context, ids, new AbortController().signal);
      statuses = statuses.map((old) => results.find(({ status }) => status.id === old.id)?.status ?? old);
    }
    return Object.assign(statuses, { turns });
  }

  test('takes a tree a part at a time, by its live state, and shares files among requests', async () => {
    const site = await tieringSite({ site: { tiering: { batch_files: 8 } } });
    const [first] = await stubs(site, [...numbered('t/a/', 10), ...numbered('t/b/c/', 10)]);
    site.write('t/resident');
    const tree = join(site.tree, 't');
    const statuses = await serve(
      site,
      { id: 'x', paths: [first] },
      { id: 'y', paths: [first] },
      { id: 'z', paths: [`${tree}/`, first, `${tree}/a`] },
    );
    expect([...statuses]).toMatchObject([
      { state: 'done', recalled: 1, online: 0 },
      { state: 'done', recalled: 0, online: 1 },
      { state: 'done', recalled: 19, online: 2, bytes: 380_000 },
    ]);
    expect(statuses.turns).toBeGreaterThanOrEqual(3);
    expect(await site.query('SELECT count(*) AS n, count(DISTINCT path) AS files FROM actions')).toEqual([
      { n: 20, files: 20 },
    ]);
  });

  test('serves nothing outside the devices, whatever symlinks say', async () => {
    const site = await tieringSite();
    const [inside, outside] = await stubs(site, ['in/f', 'inner/f']);
    site.context.site.devices.fs.path = join(site.tree, 'in');
    symlinkSync('../inner', join(site.tree, 'in/out'));
    mkdirSync(join(site.tree, 'in/job'));
    symlinkSync('../f', join(site.tree, 'in/job/input'));
    const paths = [outside, join(site.tree, 'in/out/f'), join(site.tree, 'in/job/input'), join(site.tree, 'in')];
    const statuses = await serve(site, ...paths.map((path, at) => ({ id: `r${at}`, paths: [path] })));
    expect(statuses.map(({ state }) => state)).toEqual(['rejected', 'failed', 'done', 'done']);
    expect([inside, outside].map(stateOf)).toEqual(['premigrated', 'migrated']);
  });

  test('reports a lost object, without naming a file that the caller did not', async () => {
    const site = await tieringSite({ site: { tiering: { retries: 0 } } });
    const paths = await stubs(site, ['d/a', 'd/secret', 'd/c']);
    rmSync(join(site.store, 'd/secret'));
    const [status] = await serve(site, { id: 'x', paths: [join(site.tree, 'd')] });
    expect(status).toMatchObject({
      state: 'failed',
      recalled: 2,
      failed: 1,
      reason: expect.not.stringContaining('secret'),
    });
    expect(await site.query("SELECT path FROM actions WHERE status = 'failed'")).toEqual([{ path: paths[1] }]);
  });

  test('finds a file that another master file migrated, and one whose name is not UTF-8', async () => {
    const site = await tieringSite({ site: (root) => ({ tiering: { other_confs: [join(root, 'other.conf')] } }) });
    const other = join(site.root, 'other.conf');
    const store = join(site.root, 'other-store');
    const naming = `StoreObjectName=$1\nRetrieveObjectName=$1\nStoreObjectBasePath=${store}\nRetrieveObjectBasePath=${store}`;
    writeFileSync(join(site.root, 'o.conf'), `[General]\nRemoteLocationXAttr=o:$1\nEnsureMountPoint=/\n${naming}`);
    writeFileSync(
      other,
      `[Storage o]\nStorageType=FS\nConfigFile=o.conf\nLocalFileRegex=${site.tree}/(.+)\nRemoteLocationXAttrRegex=o:(.+)`,
    );
    const odd = Buffer.from(`${site.tree}/a\xc4`, 'latin1');
    writeFileSync(odd, noise(9000));
    await new Mover({ configFile: other, unwatchedStubs: true }).migrate([odd]);
    const [status] = await serve(site, { id: 'x', paths: [`${site.tree}/a%C4`], encoding: 'percent' });
    expect([status.recalled, holds(odd, noise(9000))]).toEqual([1, true]);
    expect(await site.query('SELECT path_bytes IS NOT NULL AS odd, status FROM actions')).toEqual([
      { odd: true, status: 'done' },
    ]);
  });

  test('one requester cannot fill the desk, and a full desk still fits in a payload', async () => {
    const site = await tieringSite();
    const state = new DeskState();
    for (const id of numbered('old', 20_000)) state.remember(statusOf(id, 'done'));
    const accepted = ['a', 'b', 'c'].map((requester) => {
      const requests = numbered(requester.repeat(95), 9500).map((id) => ({ id, paths: [site.tree], requester }));
      for (const request of requests) state.receive(request);
      const admissions = admitRequests(site.context, requests);
      state.admitted(admissions);
      return admissions.filter(({ isNew }) => isNew).length;
    });
    expect(accepted.map((count) => (count > 8000 ? 'most' : count > 3000 ? 'some' : count))).toEqual([
      'most',
      'some',
      0,
    ]);
    const carried = JSON.stringify(state.carry());
    expect(carried.length).toBeLessThan(2_000_000);
    expect(new DeskState(JSON.parse(carried)).unfinished.size).toBe(accepted[0] + accepted[1]);
  });
});

describe('the desk', () => {
  let [root, site, server, moto, env, client, worker, library] = [];
  const desk = () => client.workflow.getHandle('recall-desk');
  const update = (request) => desk().executeUpdate('requestRecall', { args: [request] });
  const startWorkers = async () =>
    (worker = await startWorker(['--pool', 'main', 'hsm', '--threads=1', '--drain=0'], env));

  beforeAll(async () => {
    root = makeFolder();
    moto = await startMoto();
    const cold = await tieringSite({
      root: join(root, 'cold'),
      targets: [{ ...moto, settings: { ...moto.settings, StorageClass: 'GLACIER' } }],
    });
    const tiering = { restore_retry_seconds: 1, other_confs: [cold.configFile] };
    const settings = { temporal: { heartbeat_seconds: 5 }, tiering, device: { path: root } };
    site = { ...(await tieringSite({ root, site: settings })), cold };
    // A short history makes a few hundred signals span several runs.
    server = await startServer({ 'limit.historyCount.suggestContinueAsNew': 150 });
    ({ client } = server);
    env = { ...site.env, TEMPORAL_ADDRESS: server.address };
    library = new IlmClient(client);
    await ilmJson(['schedule', 'apply'], { env });
    await startWorkers();
  });

  afterAll(async () => {
    await worker?.stop();
    await Promise.all([server?.stop(), moto?.stop()]);
    removeFolder(root);
  });

  test('answers an update with the outcome, and does a repeated id once', async () => {
    const [path, other] = await stubs(site, ['update/f', 'update/g']);
    const outcome = { id: 'u', state: 'done', recalled: 1, bytes: 20_000, online: 0, failed: 0 };
    expect(await update({ id: 'u', paths: [path], priority: 'urgent' })).toEqual(outcome);
    await new Mover({ configFile: site.configFile, unwatchedStubs: true }).migrate([Buffer.from(path)]);
    expect([await update({ id: 'u', paths: [path] }), stateOf(path)]).toEqual([outcome, 'migrated']);
    const clash = await (await library.recall({ id: 'u', paths: [other] })).result();
    expect(clash).toMatchObject({ state: 'rejected', reason: expect.stringContaining('used for other paths') });
    expect(await library.recallStatus('u')).toEqual(outcome);
  });

  test('rejects what is malformed or forbidden, and goes on', async () => {
    const [path] = await stubs(site, ['after/f']);
    for (const args of [
      [],
      [null],
      ['text'],
      [{ id: 'm', paths: [path], deleteRemote: true }],
      [{ id: 'f', paths: ['/etc'] }],
    ])
      await desk().signal('requestRecall', ...args);
    await desk().signal('somethingElse', 1);
    for (const encoding of ['json/plain', 'unheard/of']) {
      await client.workflowService.signalWorkflowExecution({
        ...{ namespace: 'default', workflowExecution: { workflowId: 'recall-desk' }, signalName: 'requestRecall' },
        input: { payloads: [{ metadata: { encoding: Buffer.from(encoding) }, data: Buffer.from('{"id": ') }] },
      });
    }
    await expect(update({ id: 'x' })).rejects.toMatchObject({
      cause: { message: expect.stringContaining('"paths" must be') },
    });
    expect((await update({ id: 'good', paths: [path] })).state).toBe('done');
    expect(await Promise.all(['m', 'f', 'never', 5].map((id) => library.recallStatus(id)))).toMatchObject([
      { state: 'rejected', reason: expect.stringContaining('remote deletion') },
      { state: 'rejected', reason: expect.stringContaining('not under a configured device') },
      { state: 'unknown' },
      { state: 'unknown' },
    ]);
  });

  test('tries an object in cold storage again on a timer', async () => {
    const [path] = await stubs(site.cold, ['f'], site.cold.configFile);
    expect(await (await library.recall({ id: 'cold', paths: [path] })).result()).toMatchObject({
      state: 'done',
      recalled: 1,
    });
    const rows = await site.query("SELECT status FROM actions WHERE request = 'cold' ORDER BY time");
    expect([rows.map(({ status }) => status), holds(path, noise(20_000, 'f'))]).toEqual([['waiting', 'done'], true]);
  });

  test('serves a job that has neither the site file nor the data directory', async () => {
    const [path] = await stubs(site, ['job/f']);
    const { TEMPORAL_ADDRESS } = env;
    const { exitCode, stdout } = await ilm(['recall', '--wait', '--priority=urgent', path], {
      env: { TEMPORAL_ADDRESS, ILM_DATA: '/dev/null/none' },
    });
    expect([exitCode, stdout]).toEqual([0, expect.stringContaining('is done: 1 file recalled')]);
  });

  test('takes over what a terminated desk left', async () => {
    const [path] = await stubs(site, ['left/f']);
    await desk().terminate();
    admitRequests(site.context, [{ id: 'left', paths: [path] }]);
    await ilmJson(['schedule', 'apply'], { env });
    await until(async () => (await library.recallStatus('left')).state === 'done');
    expect(stateOf(path)).toBe('premigrated');
  });

  test('works off the signals that came while no worker ran, malformed ones too', async () => {
    await worker.stop();
    const ids = numbered('late-', 500);
    const send = (id, at) => desk().signal('requestRecall', at < 250 ? { id } : { id, paths: [site.configFile] });
    for (let at = 0; at < ids.length; at += 50)
      await Promise.all(ids.slice(at, at + 50).map((id, n) => send(id, at + n)));
    await startWorkers();
    await until(async () => (await desk().query('progress')).stage === 'idle');
    expect(ids.filter((id) => recallStore(site.data).find(id)?.status.state === 'done')).toEqual(ids.slice(250));
  });

  test('shares its server with a plan, which also outlasts continue-as-new', async () => {
    const path = site.write('planned/f');
    site.context.site.devices.fs.path = site.tree;
    await site.scan();
    const owner = new IlmClient(client, site.context);
    const run = await owner.tier({
      device: 'fs',
      policy: site.policy(`${MIGRATE_ALL} AND PATH_NAME LIKE '%/planned/%'`),
    });
    const [plan, workflow] = [await run.planId(), client.workflow.getHandle(run.id)];
    const { runId } = await workflow.describe();
    await Promise.all(numbered('', 150).map(() => workflow.signal('planChanged')));
    await until(async () => (await workflow.describe()).runId !== runId || void (await workflow.signal('planChanged')));
    expect(stateOf(path)).toBe('resident');
    await owner.approve(plan);
    expect([(await run.result()).done, stateOf(path)]).toEqual([1, 'migrated']);
  });

  test('serves each of many signals once, across several runs and a killed worker', async () => {
    const names = numbered('storm/', 200);
    const paths = await stubs(site, names);
    const before = (await desk().query('progress')).done;
    const restartWorker = () => worker.stop('SIGKILL').then(startWorkers);
    const { ids, runs, served } = await recallStorm(client, { paths, signals: 1000, restartWorker });
    expect([ids.length, served - before, runs >= 3]).toEqual([800, 800, true]);
    const store = recallStore(site.data);
    const outcomes = ids
      .map((id) => store.find(id).status)
      .map(({ state, recalled, online }) => `${state} ${recalled + online}`);
    expect(new Set(outcomes)).toEqual(new Set(['done 1']));
    const sql =
      "SELECT max(n) AS most FROM (SELECT count(*) AS n FROM actions WHERE path LIKE '%/storm/%' GROUP BY path)";
    expect(await site.query(sql)).toEqual([{ most: 1 }]);
    expect(names.filter((name, at) => !holds(paths[at], noise(20_000, name)))).toEqual([]);
    expect((await library.recallStatus(ids[0])).state).toBe('done');
  });
});
