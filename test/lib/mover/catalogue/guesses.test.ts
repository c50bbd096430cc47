// A scan notes whatever looks like a stub, so that its objects are kept. Such an entry must never count as evidence.
import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { summarize } from '../../../../lib/mover/hsm/scan-state.js';
import { holds, noise, rootTest, troubles } from '../../../helpers/mover.js';
import { backUp, MARKER, restore } from '../hsm/tools.js';
import { cataloguedSite } from '../scrub/site.js';

async function withMarkedCopy() {
  const site = await cataloguedSite();
  await site.migrate(site.write('f'));
  return { site, copy: restore(site.path('copy'), backUp(site.path('f')), MARKER) };
}

rootTest("a scan does not entitle somebody's forged marker to the content", async () => {
  const { site, copy } = await withMarkedCopy();
  fs.chownSync(copy, 1234, 1234);
  await site.survey();
  await expect(site.recall(copy)).rejects.toThrow(/open to other people/);
  expect(holds(copy, Buffer.alloc(20_000))).toBe(true);
});

test.each([
  ['was written to', true],
  ['is as it was', false],
])('a copy with only a marker that %s is restored only if the stored content is its own', async (_, isWritten) => {
  const { site, copy } = await withMarkedCopy();
  if (isWritten) {
    fs.chmodSync(copy, 0o600);
    fs.writeFileSync(copy, 'note', { flag: 'r+' });
    fs.utimesSync(copy, 1e9, 1e9);
  }
  await site.survey();
  await site.scan();
  const { condition } = await site.withMover(async ({ session }) => summarize(copy, 0, session.catalogue));
  expect(condition).toBe(isWritten ? 'written' : 'stripped');
  fs.rmSync(copy);
  expect(troubles(await site.restore())).toEqual(isWritten ? [expect.stringMatching(/copy: no target has/)] : []);
  expect(fs.existsSync(copy) && holds(copy, noise(20_000, 'f'))).toBe(!isWritten);
});

test('a guess does not hide that a renamed stub was recalled for good', async () => {
  const site = await cataloguedSite();
  const zeros = Buffer.alloc(20_000);
  await site.migrate(site.write('old', zeros));
  fs.renameSync(site.path('old'), site.path('new'));
  const recalled = await site.withMover((mover) => mover.recall([site.path('new')], { deleteRemote: true }));
  expect(troubles(recalled)).toEqual([]);
  await site.survey();
  await site.migrate(site.path('new'));
  await site.recall(site.path('new'));
  expect(holds(site.path('new'), zeros)).toBe(true);
});
