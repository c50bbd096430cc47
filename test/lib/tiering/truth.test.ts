// What a plan leaves out, and what it tells afterwards.
import { appendFileSync, linkSync, mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { planPolicy } from '../../../lib/policy/plan/plan-snapshot.js';
import { noise, stateOf } from '../../helpers/mover.js';
import { MIGRATE_ALL, RECALL_ALL, tieringSite } from '../../helpers/tiering.js';

afterEach(() => vi.useRealTimers());

const ANY = "RULE 'any' MIGRATE WEIGHT(FILE_SIZE) TO POOL 'archive'";
const PIN = "RULE 'pin' EXCLUDE WHERE PATH_NAME LIKE '%/pinned/%'\n";

function link(from, to) {
  mkdirSync(dirname(to), { recursive: true });
  linkSync(from, to);
}

const tier = async (site, rules, more = {}) =>
  site.move(await site.plan({ policy: site.policy(rules), yes: true, ...more }));

describe('a file with several names', () => {
  test.each([
    ['an EXCLUDE rule', `${PIN}${ANY}`],
    ['NOT LIKE', `${ANY} WHERE PATH_NAME NOT LIKE '%/pinned/%'`],
    ['NOT (... OR ...)', `${ANY} WHERE NOT (PATH_NAME LIKE '%/pinned/%' OR NAME = 'x')`],
  ])('stays if %s excludes one of them', async (_, rules) => {
    const site = await tieringSite();
    const paths = ['pinned/db', 'a/twice', 'a/outside'].map((name) => site.write(name));
    link(paths[0], join(site.tree, 'a/link'));
    link(paths[1], join(site.tree, 'b/twice'));
    link(paths[2], join(site.root, 'pinned/unscanned'));
    await site.scan();
    const plan = await site.plan({ policy: site.policy(rules), yes: true });
    expect(plan.notes).toEqual([
      'The rule any passes over 1 file with another name that is excluded.',
      'The rule any passes over 1 file with another name that was not scanned and may be excluded.',
    ]);
    await site.move(plan);
    expect(paths.map(stateOf)).toEqual(['resident', 'migrated', 'resident']);
  });

  test('moves if the policy merely chooses one of them', async () => {
    const site = await tieringSite();
    link(site.write('a/f'), join(site.tree, 'b/f'));
    await site.scan();
    expect((await tier(site, `${ANY} WHERE PATH_NAME LIKE '%/a/f'`)).done).toBe(1);
  });

  test('stays if it gains a name after the scan', async () => {
    const site = await tieringSite();
    const path = site.write('a/f');
    await site.scan();
    link(path, join(site.tree, 'pinned/f'));
    expect([(await tier(site, `${PIN}${ANY}`)).skipped, stateOf(path)]).toEqual([1, 'resident']);
  });
});

describe('a later plan from the same snapshot', () => {
  async function fourFiles() {
    const site = await tieringSite();
    const paths = [4, 3, 2, 1].map((at) => site.write(`f${at}`, noise(102_400 + at)));
    await site.scan();
    return { ...site, paths };
  }

  test.each([
    [MIGRATE_ALL, '', 'migrated'],
    [ANY, '', 'migrated'],
    [ANY, '--premigrate', 'premigrated'],
  ])('takes the next files: %s %s', async (rules, opts, state) => {
    const site = await fourFiles();
    for (const leftOut of [2, 0]) {
      const plan = await site.plan({ policy: site.policy(rules, opts), yes: true, maxFiles: 2 });
      expect(await site.move(plan)).toMatchObject({ done: 2, skipped: 0, leftOut });
    }
    expect(site.paths.map(stateOf)).toEqual(Array(4).fill(state));
    expect((await tier(site, RECALL_ALL)).done).toBe(state === 'migrated' ? 4 : 0);
  });

  test('does not spend its cap on stubs that a new scan shows, or on files found changed', async () => {
    const site = await fourFiles();
    await tier(site, ANY, { maxFiles: 1 });
    await site.scan();
    appendFileSync(site.paths[1], 'more');
    expect(await tier(site, ANY, { maxFiles: 1 })).toMatchObject({ skipped: 1, leftOut: 2 });
    expect(await tier(site, ANY, { maxFiles: 1 })).toMatchObject({ done: 1, leftOut: 1 });
    expect(site.paths.map(stateOf)).toEqual(['migrated', 'resident', 'migrated', 'resident']);
  });

  test('counts what was freed toward its thresholds', async () => {
    const site = await fourFiles();
    const rules = "RULE 'full' MIGRATE THRESHOLD(80, 60) TO POOL 'archive'";
    const poolSizes = { system: 440 * 1024 };
    expect((await tier(site, rules, { poolSizes })).done).toBe(2);
    const again = await planPolicy(site.context, { policy: site.policy(rules), device: 'fs', poolSizes });
    expect([again.actions, again.pools[0].percentBefore < 50]).toEqual([{}, true]);
    expect(again.notes).toContain("The rules and the pools' figures allow for 2 files moved since the snapshot.");
  });
});

describe('notices', () => {
  const heard = { site: { notify: { command: ['/bin/true'] }, tiering: { retries: 0 } } };

  test('are due when a plan waits, and again with a quarter of its time left', async () => {
    const site = await tieringSite(heard);
    site.write('f');
    await site.scan();
    const { id } = await site.plan({ policy: site.policy(), approvalHours: 0.1 });
    const first = await site.step(id);
    expect(first.notices).toEqual([{ event: 'approval', message: expect.stringContaining(`ilm approve ${id}`) }]);
    expect(first.waitMs).toBeLessThanOrEqual(270_001);
    const now = Date.now();
    vi.useFakeTimers({ toFake: ['Date'] }).setSystemTime(now + first.waitMs);
    expect((await site.step(id)).notices.map(({ event }) => event)).toEqual(['approval', 'expiring']);
  });

  test.each([
    ['a/.+', 'partial', 'warning'],
    ['none/.+', 'failed', 'failed'],
  ])('tell of a plan that ran to its end while only %s had a target', async (pattern, outcome, event) => {
    const site = await tieringSite(heard);
    for (const name of ['a/f', 'b/f']) site.write(name);
    await site.scan();
    const plan = await site.plan({ policy: site.policy(), yes: true });
    site.serveOnly(pattern);
    expect(await site.move(plan)).toMatchObject({ state: 'done', outcome });
    expect((await site.step(plan.id)).notices).toMatchObject([{ event }]);
  });
});
