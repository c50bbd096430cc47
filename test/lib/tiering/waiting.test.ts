// Plans and recall requests whose target is in trouble, without Temporal. What each kind of target reports is in its contract.
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { randomId } from '../../../lib/base/files.js';
import { Mover } from '../../../lib/mover/hsm/mover.js';
import { describeCounts } from '../../../lib/pipeline/run/tier-summary.js';
import { allowGc } from '../../../lib/tiering/gc/request.js';
import { decide } from '../../../lib/tiering/plan/decide.js';
import { makeTierPlan } from '../../../lib/tiering/plan/make.js';
import { openGc } from '../../../lib/tiering/plan/review.js';
import { endLostPlans, planPath } from '../../../lib/tiering/plan/store.js';
import { admitRequests } from '../../../lib/tiering/recall/admit.js';
import { takeTurn } from '../../../lib/tiering/recall/turn.js';
import { fsTarget, stateOf } from '../../helpers/mover.js';
import { startDs3 } from '../../helpers/storage-servers.js';
import { RECALL_ALL, tieringSite } from '../../helpers/tiering.js';
import { breakable } from '../mover/hsm/trouble-contract.js';

afterEach(() => vi.useRealTimers());

/** The clock stands still, so that a slow machine makes nothing due. */
function later(seconds) {
  const now = Date.now();
  vi.useFakeTimers({ toFake: ['Date'] }).setSystemTime(now + seconds * 1000);
}

const many = (count) => Array.from({ length: count }, (_, at) => `f${at}`);
const answer = (status, headers) => (call) => Object.assign(call, { answer: { status, headers } });

async function tapeServer() {
  const server = await startDs3();
  onTestFinished(server.stop);
  return server;
}

async function siteOn(server, names, { tiering = {}, extra = '', settings = {}, ...rest } = {}) {
  const way = await breakable(server);
  const targets = [{ type: server.type, settings: { ...server.settings, ...way.settings, ...settings } }];
  const site = await tieringSite({ targets, extra, site: { tiering, ...rest } });
  const paths = [...names].map((name) => site.write(name, name));
  await site.scan();
  const start = (input) => site.plan({ policy: site.policy(), yes: true, ...input });
  const migrate = async () => {
    const mover = new Mover({ configFile: site.configFile, data: site.data, unwatchedStubs: true });
    await mover.migrate(paths.map((path) => Buffer.from(path))).finally(() => mover.close());
  };
  const logged = async () => (await site.query('SELECT count(*)::INT AS n FROM actions'))[0].n;
  return { ...site, ...way, paths, start, migrate, logged };
}

describe('a plan whose target is in trouble', () => {
  // First, since the catalogue's clock never goes back once a test has moved it on.
  test('deletes its garbage when the target is back', async () => {
    const site = await siteOn(fsTarget(), 'abc');
    await site.migrate();
    for (const path of site.paths.slice(1)) rmSync(path);
    await site.scan();
    const id = randomId();
    openGc(site.context, id, `workflow-${id}`, allowGc(site.context, { device: 'fs', graceDays: 0, yes: true }));
    await makeTierPlan(site.context, id, {});
    site.fail();
    later(0);
    expect(await site.move({ id })).toMatchObject({ failed: 0, blocked: 2, waitingFor: { target: 't1' } });
    site.mend();
    later(1);
    expect(await site.move({ id })).toMatchObject({ outcome: 'complete', done: 2 });
    expect([...'abc'].filter((name) => existsSync(join(site.store, name)))).toEqual(['a']);
  });

  test('tries a few files at growing intervals, logs each once, tells of a long wait, and goes on by itself', async () => {
    const notify = { command: '/bin/true' };
    const options = { tiering: { batch_files: 6 }, extra: '[General]\nMaxJobPartFileCount=2', notify };
    const site = await siteOn(fsTarget(), many(18), options);
    const plan = await site.start({ maxErrorPercent: 0 });
    site.fail();
    later(0);
    const pauses = [];
    for (const seconds of [0, 40, 400, 4000]) {
      later(seconds);
      expect(await site.move(plan)).toMatchObject({ state: 'running', failed: 0, waitingFor: { trouble: 'away' } });
      pauses.push((await site.step(plan.id)).waitMs / 1000);
    }
    expect([pauses, await site.logged()]).toEqual([[1, 10, 110, 300], 2]);
    const { summary, notices } = await site.step(plan.id);
    expect(describeCounts(summary)).toMatch(/0 failed, 2 waiting for a target, 16 not tried$/);
    expect(notices).toMatchObject([{ event: 'warning', message: expect.stringContaining('is not a mount point') }]);

    await decide(site.data, plan.id, 'pause');
    site.mend();
    later(300);
    expect(await site.move(plan)).toMatchObject({ state: 'paused', done: 0 });
    await decide(site.data, plan.id, 'resume');
    site.fail();
    await site.move(plan);
    site.mend();
    later(1);
    const ended = await site.move(plan);
    expect([ended.outcome, ended.done, ended.waitingFor, ended.blocked]).toEqual([
      'complete',
      18,
      undefined,
      undefined,
    ]);
  });

  test('is not refused for throttling, and waits as long as Retry-After says', async () => {
    const site = await siteOn(await tapeServer(), 'ab');
    site.fail(answer(503, { 'retry-after': '90' }));
    const plan = await site.start();
    expect(plan.warnings.join()).toMatch(/a plan that needs it will wait: target t1: HTTP 503/);
    later(0);
    await site.move(plan);
    expect(await site.step(plan.id)).toMatchObject({ batches: [], waitMs: 90_000 });
    site.mend();
    later(90);
    expect(await site.move(plan)).toMatchObject({ outcome: 'complete', done: 2 });
  });

  test("also waits to save a folder's note, without which a rebuild would guess", async () => {
    const server = await tapeServer();
    const site = await siteOn(server, ['lab/f'], { settings: { ShadowFolderMetadataSave: true } });
    const plan = await site.start();
    site.fail((call) => /lab\/\?/.test(call.url) && answer(503)(call));
    expect(await site.tryAgain(plan)).toMatchObject({ done: 0, blocked: 1 });
    site.mend();
    expect(await site.tryAgain(plan)).toMatchObject({ outcome: 'complete' });
    expect(server.appliance.objects.has(`${site.store}/lab/`)).toBe(true);
  });

  test.each([
    ['one object that is always throttled', 503, 1],
    ['many objects that always fail', 500, 7],
  ])('gives %s half an hour, while the target serves others', async (_, status, count) => {
    const site = await siteOn(await tapeServer(), ['good', ...many(count)]);
    const plan = await site.start();
    site.fail((call) => call.url.includes(`${site.store}/f`) && answer(status, { 'retry-after': '20' })(call));
    later(0);
    for (const seconds of [0, 60, 60, 60]) {
      later(seconds);
      expect(await site.move(plan)).toMatchObject({ state: 'running', failed: 0, blocked: expect.any(Number) });
    }
    later(1800);
    expect(await site.move(plan)).toMatchObject({ state: 'done', done: 1, failed: count });
  });

  test('stops after target_wait_hours, and can be resumed', async () => {
    const site = await siteOn(fsTarget(), 'ab', { tiering: { target_wait_hours: 2 } });
    const plan = await site.start();
    site.fail();
    await site.move(plan);
    later(7200);
    const reason = expect.stringMatching(/waited 2 hours .* for target t1, which is away/);
    expect(await site.move(plan)).toMatchObject({ state: 'failed', failed: 0, canResume: true, reason });
    await decide(site.data, plan.id, 'resume');
    expect((await site.move(plan)).state).toBe('running');
    site.mend();
    later(1);
    expect(await site.move(plan)).toMatchObject({ outcome: 'complete', done: 2 });
  });
});

describe('a plan that stopped at its error share', () => {
  async function stopped() {
    const site = await siteOn(fsTarget(), many(12), { tiering: { batch_files: 2, retries: 0 } });
    const plan = await site.start({ maxErrorPercent: 2 });
    site.serveOnly('f(1|10)$');
    const summary = await site.move(plan);
    expect(summary).toMatchObject({ state: 'failed', canResume: true });
    return { site, plan, summary };
  }

  test('is resumed with new tries for what failed, and moves nothing twice', async () => {
    const { site, plan, summary } = await stopped();
    expect([summary.done > 0, summary.failed > 2, summary.untried > 0]).toEqual([true, true, true]);
    await expect(decide(site.data, plan.id, 'approve')).rejects.toThrow('`ilm resume');
    site.serveOnly('.+');
    await decide(site.data, plan.id, 'resume');
    expect(await site.move(plan)).toMatchObject({ outcome: 'complete', done: 12, skipped: 0, bytes: '26' });
    expect(await site.logged()).toBe(12 + summary.failed);
    expect(existsSync(planPath(site.data, plan.id, 'files.list'))).toBe(false);
  });

  test('gets further each time even if the cause stays', async () => {
    const { site, plan } = await stopped();
    const states = [];
    while (states.at(-1) !== 'done' && states.length < 4) {
      await decide(site.data, plan.id, 'resume');
      states.push((await site.move(plan)).state);
    }
    expect([states[0], await site.move(plan)]).toMatchObject(['failed', { state: 'done', done: 2, failed: 10 }]);
  });

  test('keeps its list for two weeks', async () => {
    const { site, plan } = await stopped();
    const isKeptAfter = async (days) => {
      later(days * 86_400);
      await endLostPlans(site.data, 'another workflow');
      return (await site.step(plan.id)).summary.canResume;
    };
    expect([await isKeptAfter(13), await isKeptAfter(2)]).toEqual([true, undefined]);
    await expect(decide(site.data, plan.id, 'resume')).rejects.toThrow('Make a new one');
  });
});

describe('a recall request', () => {
  function request(site, priority) {
    admitRequests(site.context, [{ id: 'r', paths: site.paths, priority }]);
    later(0);
    return async (seconds) => {
      later(seconds);
      const [{ status, retryMs }] = await takeTurn(site.context, ['r'], new AbortController().signal);
      return { ...status, retryMs };
    };
  }

  test('waits for its target past its retries, says so, and goes on', async () => {
    const site = await siteOn(fsTarget(), 'ab', { tiering: { retries: 0 } });
    await site.migrate();
    site.fail();
    const turnAfter = request(site);
    const waiting = { state: 'waiting', failed: 0, reason: 'It is waiting for target t1, which is away.' };
    expect(await turnAfter(0)).toMatchObject({ ...waiting, retryMs: 1000 });
    expect(await turnAfter(400)).toMatchObject({ ...waiting, retryMs: 100_000 });
    site.mend();
    expect(await turnAfter(100)).toMatchObject({ state: 'done', recalled: 2, reason: undefined });
    expect(await site.logged()).toBe(4);
  });

  test('fails after target_wait_hours', async () => {
    const site = await siteOn(fsTarget(), 'a', { tiering: { target_wait_hours: 1 } });
    await site.migrate();
    site.fail();
    const turnAfter = request(site);
    await turnAfter(0);
    expect(await turnAfter(3600)).toMatchObject({ state: 'failed', reason: expect.stringContaining('waited 1 hours') });
  });

  test('passes its priority on, and gives up on one object that always fails', async () => {
    const server = await tapeServer();
    const site = await siteOn(server, ['a', 'cursed']);
    await site.migrate();
    site.fail((call) => call.url.includes('cursed') && answer(500)(call));
    const turnAfter = request(site, 'bulk');
    for (const seconds of [0, 1]) expect(await turnAfter(seconds)).toMatchObject({ state: 'waiting', recalled: 1 });
    const reason = expect.stringMatching(/HTTP 500.*serves other objects/);
    expect(await turnAfter(1)).toMatchObject({ state: 'failed', failed: 1, reason });
    expect([...server.appliance.jobs.values()].find(({ isPut }) => !isPut).priority).toBe('LOW');
  });
});

test('a plan asks for the tapes of all its batches before any is read, and polls those jobs', async () => {
  const server = await tapeServer();
  const { appliance } = server;
  const settings = { CacheLoadRetryAfterSeconds: 300, CacheFullMaxWaitSeconds: 0 };
  const site = await siteOn(server, many(6), { tiering: { batch_files: 3 }, settings });
  await site.migrate();
  await site.scan();
  const plan = await site.start({ policy: site.policy(RECALL_ALL) });
  const jobs = () => [...appliance.jobs.values()].flatMap(({ isPut, names }) => (isPut ? [] : names.length));
  appliance.onTape = new Set(appliance.objects.keys());
  later(0);
  for (const [seconds, waitMs] of [
    [0, 1000],
    [3600, 300_000],
  ]) {
    later(seconds);
    expect(await site.move(plan)).toMatchObject({ waiting: 6, failed: 0 });
    expect([jobs(), (await site.step(plan.id)).waitMs]).toEqual([[3, 3], waitMs]);
  }
  appliance.onTape.clear();
  later(300);
  expect(await site.move(plan)).toMatchObject({ outcome: 'complete', done: 6 });
  expect([jobs(), new Set(site.paths.map(stateOf))]).toEqual([[3, 3], new Set(['premigrated'])]);
});
