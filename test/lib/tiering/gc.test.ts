// The steps of `gc`, without Temporal. Which objects are garbage is tested with the mover.
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { randomId } from '../../../lib/base/files.js';
import { allowGc } from '../../../lib/tiering/gc/request.js';
import { lastPlan } from '../../../lib/tiering/last-plan.js';
import { decide } from '../../../lib/tiering/plan/decide.js';
import { makeTierPlan } from '../../../lib/tiering/plan/make.js';
import { openGc } from '../../../lib/tiering/plan/review.js';
import { planPath, requirePlan } from '../../../lib/tiering/plan/store.js';
import { tieringSite } from '../../helpers/tiering.js';

/** Three files are migrated. Then `a` and `b` are deleted, and a scan sees that. */
async function withGarbage(tiering = {}) {
  const site = await tieringSite({ site: { tiering } });
  for (const name of 'abc') site.write(name);
  await site.scan();
  const migration = await site.plan({ policy: site.policy(), yes: true });
  await site.move(migration);
  for (const name of 'ab') rmSync(join(site.tree, name));
  await site.scan();
  const gc = async (input = {}) => {
    const id = randomId();
    openGc(site.context, id, `workflow-${id}`, allowGc(site.context, { device: 'fs', graceDays: 0, ...input }));
    await makeTierPlan(site.context, id, {});
    return requirePlan(site.data, id);
  };
  const stored = () => [...'abc'].filter((name) => existsSync(join(site.store, name))).join('');
  return { ...site, migration, gc, stored };
}

test('deletions wait for approval, whatever auto_approve allows, and each is logged', async () => {
  const site = await withGarbage({ auto_approve: { files: 100, bytes: '1G' } });
  expect(await site.gc({ graceDays: undefined })).toMatchObject({ state: 'done', files: 0 });
  const plan = await site.gc();
  expect(plan).toMatchObject({ kind: 'gc', state: 'waiting', rules: [{ name: 't1', files: 2, bytes: '40000' }] });
  expect([(await site.move(plan)).state, site.stored()]).toEqual(['waiting', 'abc']);
  await decide(site.data, plan.id, 'approve');
  expect(await site.move(plan)).toMatchObject({ kind: 'gc', outcome: 'complete', done: 2, bytes: '40000' });
  expect(site.stored()).toBe('c');
  const rows = await site.query(
    `SELECT action, status, target, path FROM actions WHERE plan = '${plan.id}' ORDER BY path`,
  );
  expect(rows).toEqual(
    ['a', 'b'].map((name) => ({ action: 'collect', status: 'done', target: 't1', path: join(site.tree, name) })),
  );
  expect(lastPlan(site.data, 'fs', plan.acq).id).toBe(site.migration.id);
});

test("the site's caps hold, and an object that was replaced after planning is skipped", async () => {
  const site = await withGarbage();
  site.context.site.tiering.max_files = 1;
  expect(await site.gc()).toMatchObject({ files: 1, leftOut: 1 });
  const plan = await site.gc({ maxFiles: 2 });
  rmSync(join(site.store, 'a'));
  writeFileSync(join(site.store, 'a'), 'put there by someone else');
  await decide(site.data, plan.id, 'approve');
  expect([await site.move(plan), site.stored()]).toMatchObject([{ done: 1, skipped: 1, failed: 0 }, 'ac']);
});

test('an approval holds for no other list, and input alone plans nothing', async () => {
  const site = await withGarbage();
  const plan = await site.gc({ yes: true });
  const list = planPath(site.data, plan.id, 'files.list');
  writeFileSync(list, readFileSync(list, 'utf8').replaceAll('/b"', '/c"'));
  await expect(site.move(plan)).rejects.toThrow('altered since it was approved. Make a new one with `ilm gc`');
  expect(site.stored()).toBe('abc');
  const again = { device: 'fs', graceDays: 0, yes: true };
  expect(() => openGc(site.context, randomId(), 'other', again)).toThrow('Only the owner of the data directory');
});
