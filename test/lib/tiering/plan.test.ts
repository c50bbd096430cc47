// The steps of `tier`, without Temporal.
import { appendFileSync, existsSync, linkSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { Mover } from '../../../lib/mover/hsm/mover.js';
import { auditPath } from '../../../lib/tiering/audit.js';
import { lastPlan } from '../../../lib/tiering/last-plan.js';
import { decide } from '../../../lib/tiering/plan/decide.js';
import { expectedOf } from '../../../lib/tiering/plan/expected.js';
import { moveBatch } from '../../../lib/tiering/plan/move-batch.js';
import { openTier } from '../../../lib/tiering/plan/review.js';
import { planPath, requirePlan } from '../../../lib/tiering/plan/store.js';
import { holds, noise, stateOf } from '../../helpers/mover.js';
import { until } from '../../helpers/processes.js';
import { MIGRATE_ALL, RECALL_ALL, tieringSite } from '../../helpers/tiering.js';

afterEach(() => vi.useRealTimers());

function later(seconds) {
  const now = Date.now();
  vi.useFakeTimers({ toFake: ['Date'] }).setSystemTime(now + seconds * 1000);
}

async function scanned(names, tiering = {}) {
  const site = await tieringSite({ site: { tiering } });
  const paths = [...names].map((name) => site.write(name));
  await site.scan();
  return { ...site, paths, states: () => paths.map(stateOf) };
}

const many = (count) => Array.from({ length: count }, (_, at) => `d/${at}`);

describe('a plan', () => {
  test('counts by rule and tld, a hard-linked file once, as reports read it', async () => {
    const site = await tieringSite();
    for (const name of ['b/one', 'top']) site.write(name, noise(10_000));
    const linked = site.write('a/linked', noise(50_000));
    for (const name of ['a/second', 'a/third']) linkSync(linked, join(site.tree, name));
    const { acq } = await site.scan();
    const plan = await site.plan({ policy: site.policy(), yes: true });
    expect(lastPlan(site.data, 'fs', acq)).toMatchObject({
      ...{ id: plan.id, state: 'approved', files: 3, bytes: '70000' },
      rules: [{ name: 'cold', files: 3, bytes: '70000' }],
      tlds: expect.arrayContaining([
        { tld: 'a', files: 1, bytes: '50000' },
        { tld: 'b', files: 1, bytes: '10000' },
        { tld: null, files: 1, bytes: '10000' },
      ]),
    });
    expect(await site.move(plan)).toMatchObject({ state: 'done', done: 3, skipped: 0, bytes: '70000' });
    expect(lastPlan(site.data, 'fs', acq).state).toBe('done');
  });

  test('keeps to its caps in the order of weight, and passes over a file that does not fit', async () => {
    const site = await tieringSite({ site: { tiering: { max_bytes: 60_000 } } });
    const paths = [90_000, 40_000, 30_000, 15_000, 5000].map((size) => site.write(`f${size}`, noise(size)));
    await site.scan();
    expect(await site.plan({ policy: site.policy(), maxBytes: 90_000 })).toMatchObject({ files: 1, leftOut: 4 });
    const plan = await site.plan({ policy: site.policy(), maxFiles: 2, yes: true });
    expect(await site.move(plan)).toMatchObject({ done: 2, bytes: '55000', leftOut: 3 });
    expect(paths.filter((path) => stateOf(path) === 'migrated')).toEqual([paths[1], paths[3]]);
  });

  test('never deletes, and says so', async () => {
    const site = await scanned(['keep.tmp', 'f']);
    const plan = await site.plan({
      policy: site.policy(`RULE DELETE WHERE NAME LIKE '%.tmp'\n${MIGRATE_ALL}`),
      yes: true,
    });
    expect(plan.warnings).toContain('The policy also chooses 1 file to delete, which tier never does.');
    await site.move(plan);
    expect([holds(site.paths[0], noise(20_000, 'keep.tmp')), site.states()]).toEqual([true, ['resident', 'migrated']]);
  });

  test('with no file needs no approval', async () => {
    const site = await scanned('a');
    expect(await site.move(await site.plan({ policy: site.policy(RECALL_ALL) }))).toMatchObject({
      state: 'done',
      done: 0,
    });
  });

  test("follows its pool's OPTS, with a master file only if the site allows it", async () => {
    const site = await scanned('a');
    const [other, target] = [join(site.root, 'other.conf'), join(site.root, 'other-target.conf')];
    writeFileSync(other, readFileSync(site.configFile, 'utf8').replace('t1.conf', target));
    writeFileSync(target, readFileSync(join(site.root, 't1.conf'), 'utf8').replaceAll('store1', 'store2'), {
      mode: 0o600,
    });
    const policy = site.policy(MIGRATE_ALL, `-v1 --config-file=${other} -p`);
    await expect(site.plan({ policy })).rejects.toThrow(`the site file does not allow ${other}`);
    await expect(site.plan({ policy: site.policy(MIGRATE_ALL, '--delete-remote') })).rejects.toThrow(
      "'--delete-remote' is not something that tier can pass on",
    );
    site.context.site.tiering.other_confs = [other];
    const plan = await site.plan({ policy, yes: true });
    await site.move(plan);
    expect([plan.rules[0].action, ...site.states()]).toEqual(['premigrate', 'premigrated']);
    expect(['store1', 'store2'].map((store) => existsSync(join(site.root, store, 'a')))).toEqual([false, true]);
  });

  test('recalls by policy, and a later plan warns of files that came back by any way', async () => {
    const site = await tieringSite();
    const [, byHand] = ['by policy', 'by hand', 'stays'].map((name) => site.write(name));
    writeFileSync(Buffer.from(`${site.tree}/by \xff%41`, 'latin1'), noise(9000));
    await site.scan();
    const first = await site.plan({ policy: site.policy(), yes: true });
    await site.move(first);
    await site.scan();
    const back = await site.plan({
      policy: site.policy(`${RECALL_ALL} AND NAME <> 'by hand' AND NAME <> 'stays'`),
      yes: true,
    });
    expect(await site.move(back)).toMatchObject({ done: 2, failed: 0 });
    await new Mover({ configFile: site.configFile }).recall([Buffer.from(byHand)]);
    site.write('new');
    await site.scan();
    const again = await site.plan({ policy: site.policy() });
    expect([first.warnings, again.files]).toEqual([[], 4]);
    expect(again.warnings).toEqual([expect.stringContaining('migrates 3 files recalled in the last 14 days')]);
    later(15 * 86_400);
    expect((await site.plan({ policy: site.policy() })).warnings).toEqual([]);
  });
});

describe('approval', () => {
  test('is needed before any batch moves, and lapses', async () => {
    const site = await scanned('a');
    const plan = await site.plan({ policy: site.policy() });
    const work = { batch: 0, lanes: 1, signal: new AbortController().signal };
    expect(await moveBatch(site.context, plan, work)).toEqual({ bytes: 0, isHalted: true });
    await expect(decide(site.data, plan.id, 'resume')).rejects.toThrow('has not been approved');
    later(24 * 3600);
    await expect(decide(site.data, plan.id, 'approve')).rejects.toThrow('its state is "expired"');
    expect([(await site.move(plan)).state, ...site.states()]).toEqual(['expired', 'resident']);
  });

  test.each(['files.list', 'plan.json'])('no longer holds once %s is altered', async (name) => {
    const site = await scanned('ab');
    const plan = await site.plan({ policy: site.policy(`${MIGRATE_ALL} AND NAME = 'a'`) });
    await decide(site.data, plan.id, 'approve');
    const path = planPath(site.data, plan.id, name);
    const altered = readFileSync(path, 'utf8')
      .replace(/\/a\n$/, '/b\n')
      .replace('"options": {}', '"options": {"forceStubSize": 1}');
    writeFileSync(path, altered);
    await expect(site.move(plan)).rejects.toThrow('has been altered since it was approved');
    expect(site.states()).toEqual(['resident', 'resident']);
  });

  test("comes from the site's cap only within both figures, and not beside a plan that is under way", async () => {
    const site = await scanned('abc', { auto_approve: { files: 2, bytes: '1M' } });
    const policy = site.policy();
    const stateWith = async (input, who) => (await site.plan({ policy, ...input }, who)).state;
    site.context.site.tiering.policies = [policy];
    expect(await stateWith({})).toBe('waiting');
    expect(await stateWith({ maxFiles: 2 }, { isStranger: true })).toBe('waiting');
    site.context.site.tiering.auto_approve.bytes = 39_999;
    expect([await stateWith({ maxFiles: 2 }), await stateWith({ maxFiles: 1 })]).toEqual(['waiting', 'approved']);
    expect(await stateWith({ maxFiles: 1 })).toBe('waiting');
  });

  test('is not to be had by input alone, and --yes is good for one plan', async () => {
    const site = await scanned('a', { max_files: 5 });
    const policy = site.policy();
    const asStranger = (input) => site.plan({ policy, ...input }, { isStranger: true });
    const { id } = await site.plan({ policy, yes: true });
    await expect(asStranger({ yes: true })).rejects.toThrow('is not allowed to tier the device "fs"');
    site.context.site.tiering.policies = [policy];
    for (const input of [{ yes: true }, { macros: { A: 'b' } }, { unwatchedStubs: true }, { maxErrorPercent: 0 }])
      await expect(asStranger(input)).rejects.toThrow('counts only from the owner of the data directory');
    await expect(asStranger({ device: 'other' })).rejects.toThrow('The device "other" is not known');
    await expect(asStranger({ approved: true })).rejects.toThrow('input is not valid');
    expect(() => openTier(site.context, 'a'.repeat(12), 'another', { plan: id })).toThrow('belongs to the workflow');
    expect((await asStranger({})).state).toBe('waiting');
  });
});

describe('moving', () => {
  test('skips files that were changed, read or removed, and logs each outcome', async () => {
    const site = await scanned(['changed', 'fine', 'read', 'removed']);
    const plan = await site.plan({ policy: site.policy(), yes: true });
    expect(await site.query('FROM actions')).toEqual([]);
    const [changed, , read, removed] = site.paths;
    appendFileSync(changed, 'more');
    utimesSync(read, new Date(), new Date('2020-01-02T03:04:05.678Z'));
    rmSync(removed);
    const summary = await site.move(plan);
    expect(summary).toMatchObject({ state: 'done', done: 1, skipped: 3, failed: 0, untried: 0, bytes: '20000' });
    expect(summary.reasons).toContainEqual({
      status: 'skipped',
      files: 1,
      reason: 'it has been read since it was listed.',
    });
    appendFileSync(auditPath(site.data, `plan-${plan.id}`, '0'), '{"version":1,"time":"20');
    const rows = await site.query(`SELECT status, cause, state, bytes, rule, plan FROM actions ORDER BY path`);
    const common = { rule: 'cold', plan: plan.id, state: null, bytes: 0, status: 'skipped' };
    expect(rows).toEqual([
      { ...common, cause: 'changed' },
      { ...common, status: 'done', cause: null, state: 'migrated', bytes: 20_000 },
      { ...common, cause: 'read' },
      { ...common, cause: 'missing' },
    ]);
  });

  test('stays below the directory of its device', async () => {
    const site = await scanned(['in/f', 'out/f']);
    site.context.site.devices.fs.path = join(site.tree, 'in');
    await site.move(await site.plan({ policy: site.policy(), yes: true }));
    expect(site.states()).toEqual(['migrated', 'resident']);
  });

  test('tries again only what failed, and only so often', async () => {
    const site = await scanned(['a/f', 'b/f', 'c/f']);
    site.serveOnly('a/.+');
    const plan = await site.plan({ policy: site.policy(), yes: true });
    await site.move(plan);
    expect(await site.query('SELECT count(*) AS n FROM actions')).toEqual([{ n: 3 }]);
    site.serveOnly('[ab]/.+');
    for (const state of ['running', 'done']) {
      later(60);
      expect(await site.move(plan)).toMatchObject({ state, done: 2, failed: 1 });
    }
    const rows = await site.query(
      'SELECT list(status ORDER BY time) AS tries FROM actions GROUP BY path ORDER BY path',
    );
    expect(rows.map(({ tries }) => tries.join())).toEqual(['done', 'failed,done', 'failed,failed,failed']);
  });

  test('stops at the error percentage', async () => {
    const site = await scanned(many(60), { batch_files: 20 });
    const plan = await site.plan({ policy: site.policy(), yes: true });
    site.serveOnly('elsewhere/.+');
    const summary = await site.move(plan);
    expect(summary).toMatchObject({ state: 'failed', done: 0, reason: expect.stringContaining('More than 10%') });
    expect([summary.failed > 10, summary.untried >= 40, summary.reasons.length]).toEqual([true, true, 1]);
  });

  test('holds to its rate, halts within a batch when paused, and goes on from there', async () => {
    const site = await scanned('abc');
    // After the first file, the next is not due for over five hours.
    const plan = await site.plan({ policy: site.policy(), yes: true, maxRate: 1 });
    for (const done of [1, 2, 3]) {
      const moving = site.move(plan);
      await until(() => site.states().filter((state) => state === 'migrated').length === done);
      await decide(site.data, plan.id, 'pause');
      expect(await moving).toMatchObject({ state: 'paused', done, untried: 3 - done });
      await decide(site.data, plan.id, 'resume');
    }
    expect((await site.move(plan)).state).toBe('done');
    expect(existsSync(planPath(site.data, requirePlan(site.data, plan.id).id, 'files.list'))).toBe(false);
  });

  test('takes a time listed in whole seconds for the live one in that second', async () => {
    const site = await tieringSite();
    const [path, second] = [Buffer.from(site.write('f')), BigInt(Date.parse('2020-01-02T03:04:05Z')) * 1000n];
    const { modifyUs, accessUs } = expectedOf({ path, action: 'migrate', modify: second, access: second - 1_000_000n });
    expect([modifyUs - second > 677_000n, accessUs]).toEqual([true, second - 1_000_000n]);
  });
});
