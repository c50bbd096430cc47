// Plans that cannot succeed are refused before approval, and doctor says the same.
import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { packagePath } from '../../../lib/base/package.js';
import { findMountFacts } from '../../../lib/inventory/scan/mount-facts.js';
import { checkDevicesCanTier } from '../../../lib/operate/doctor/can-tier.js';
import { requireReady } from '../../../lib/tiering/plan/recheck.js';
import { requirePlan } from '../../../lib/tiering/plan/store.js';
import { readinessOf } from '../../../lib/tiering/readiness/refusal.js';
import { EvenSample } from '../../../lib/tiering/readiness/sample.js';
import { fsTarget, stateOf } from '../../helpers/mover.js';
import { MIGRATE_ALL, tieringSite } from '../../helpers/tiering.js';

const mounted = vi.hoisted(() => ({ magic: undefined }));
vi.mock('../../../lib/mover/hsm/file-systems.js', async (original) => {
  const real = await original();
  return { ...real, magicOf: (path) => mounted.magic ?? real.magicOf(path) };
});

async function scanned(tiering = {}, more = {}) {
  const site = await tieringSite({ site: { tiering }, ...more });
  const paths = ['a/f', 'b/f'].map((name) => site.write(name));
  await site.scan();
  const doctor = async () => (await checkDevicesCanTier(site.context)).map(({ status, text }) => `${status}: ${text}`);
  return { ...site, doctor, states: () => paths.map(stateOf) };
}

function block(folder) {
  rmSync(folder, { recursive: true, force: true });
  writeFileSync(folder, '');
}

test('stubs without a watcher or consent are refused, even with --yes, and no file is tried', async () => {
  const site = await scanned({ unwatched_stubs: false });
  site.write('empty', '');
  await site.scan();
  const plan = await site.plan({ policy: site.policy(), yes: true });
  expect(plan).toMatchObject({ state: 'failed', reason: expect.stringContaining('No `ilm watch` guards') });
  expect([plan.approval, plan.reason.match(/--[a-z-]+/g)]).toEqual([undefined, ['--unwatched-stubs']]);
  expect(await site.move(plan)).toMatchObject({ outcome: 'failed', untried: 3 });
  expect(await site.query('FROM actions')).toEqual([]);
  expect(await site.doctor()).toEqual([expect.stringMatching(/^fail: .* is refused. No `ilm watch` guards/)]);
  expect((await site.move(await site.plan({ policy: site.policy(), yes: true, unwatchedStubs: true }))).done).toBe(3);
});

test('on a network file system, freeing is refused until the site lists the tree', async () => {
  const site = await scanned();
  mounted.magic = 0x6969;
  onTestFinished(() => {
    mounted.magic = undefined;
  });
  expect((await site.plan({ policy: site.policy() })).reason).toContain('single_machine_trees');
  expect(await site.doctor()).toEqual([expect.stringMatching(/^fail: .*network file system/)]);
  site.context.site.tiering.single_machine_trees = [site.tree];
  expect((await site.move(await site.plan({ policy: site.policy(), yes: true }))).done).toBe(2);
});

test('a plan that a schedule asked for is advised by site keys alone', async () => {
  const site = await scanned({ unwatched_stubs: false });
  const policy = site.policy();
  site.context.site.tiering.policies = [policy];
  const { reason } = await site.plan({ policy }, { isStranger: true });
  expect([reason.includes('unwatched_stubs = true'), reason.match(/ --[a-z]/)]).toEqual([true, null]);
});

test('premigration needs no consent, and doctor knows it of a site that only premigrates', async () => {
  const site = await scanned({ unwatched_stubs: false, policies: ['premigrate'] });
  expect(site.context.site.tiering.policies).toEqual([packagePath('policies/premigrate')]);
  await site.move(await site.plan({ policy: 'policies/premigrate', macros: { MIN_KB: '0' }, yes: true }));
  expect(site.states()).toEqual(['premigrated', 'premigrated']);
  expect(await site.doctor()).toEqual(['ok: Plans can premigrate the files of fs.']);
});

test('a plan is refused if no target takes its files, and warns if some lack one', async () => {
  const site = await scanned();
  site.serveOnly('a/.+');
  expect(await site.plan({ policy: site.policy() })).toMatchObject({
    state: 'waiting',
    warnings: [expect.stringContaining('Of 2 files of the rule cold that were looked at, 1 will fail.')],
  });
  site.serveOnly('elsewhere/.+');
  expect((await site.plan({ policy: site.policy() })).reason).toContain('No target takes the files');
  expect(await site.doctor()).toEqual([expect.stringContaining('fail: No target takes the files')]);
});

test('a broken target refuses a plan unless enough others work', async () => {
  const targets = [fsTarget(), fsTarget()];
  const all = await scanned({}, { targets });
  block(all.store);
  expect((await all.plan({ policy: all.policy() })).reason).toMatch(/^Too few targets can be used: target t1: /);
  expect(await all.doctor()).toEqual([expect.stringMatching(/^fail: .*target t1: /)]);
  const one = await scanned({}, { targets, extra: '[General]\nMinMigrateEndpointCount=1\n' });
  block(one.store);
  const plan = await one.plan({ policy: one.policy() });
  expect([plan.state, plan.warnings]).toEqual(['waiting', [expect.stringContaining('not all work: target t1')]]);
});

test('a missing master file is an error that names the site key', async () => {
  const site = await scanned();
  rmSync(site.configFile);
  await expect(site.plan({ policy: site.policy() })).rejects.toThrow(
    /does not exist. .* ngenea_conf under \[tiering\]/,
  );
});

test('a tree that is gone refuses a plan', async () => {
  const site = await scanned();
  renameSync(site.tree, `${site.tree}.gone`);
  expect((await site.plan({ policy: site.policy() })).reason).toContain('is not there');
});

test('a tree below a mount point that has gone refuses a plan, though its folder is there', async () => {
  const { context, tree } = await scanned();
  const sampled = (point) => ({
    device: 'fs',
    scan: { mount: { point, isMountPoint: false } },
    files: [{ path: Buffer.from(`${tree}/gone`), action: 'migrate', rule: 0 }],
    rules: {},
  });
  expect((await readinessOf(context, sampled(dirname(tree)), true)).refusals).toMatchObject([
    { problem: expect.stringContaining('is not there') },
  ]);
  expect((await readinessOf(context, sampled(findMountFacts(tree).point), true)).refusals).toEqual([]);
});

test('approval looks again, and leaves the plan waiting', async () => {
  const site = await scanned();
  const { id } = await site.plan({ policy: site.policy(MIGRATE_ALL) });
  await requireReady(site.context, id);
  site.context.site.tiering.unwatched_stubs = false;
  await expect(requireReady(site.context, id)).rejects.toThrow(/still waits.\nNo `ilm watch` guards/);
  expect(requirePlan(site.data, id).state).toBe('waiting');
  // With another site file it cannot speak for the workers, unless it is to be one.
  const elsewhere = { ...site.context, configPath: undefined };
  await requireReady(elsewhere, id, async () => false);
  await expect(requireReady(elsewhere, id, async () => true)).rejects.toThrow('still waits');
});

test('a sample is bounded, and reaches from the start of a sequence to its end', () => {
  const sample = new EvenSample();
  for (let at = 0; at < 10_000; at++) sample.add(at);
  expect(sample.items).toEqual(Array.from({ length: 79 }, (_, at) => 128 * at));
});
