import { expect, test, vi } from 'vitest';
import { holds, moverSite, noise } from '../../../helpers/mover.js';

const mounted = vi.hoisted(() => ({ magic: 0 }));

vi.mock('../../../../lib/mover/hsm/file-systems.js', async (original) => ({
  ...(await original()),
  magicOf: () => mounted.magic,
}));

test.each([
  ['Lustre', 0x0bd00bd0],
  ['NFS', 0x6969],
  ['not known to be local', 0x1234],
])('on a file system that is %s, only a tree that one machine uses is freed', async (name, magic) => {
  mounted.magic = magic;
  const site = moverSite();
  const [inside, beside] = [site.write('own/f'), site.write('own-too/f')];
  const mover = site.open({ singleMachineTrees: [String(site.path('own')), '/not/there'] });
  expect(await mover.migrate([inside, beside])).toMatchObject([
    { state: 'migrated' },
    { status: 'failed', reason: expect.stringMatching(new RegExp(`${name}.*single_machine_trees`)) },
  ]);
  expect(await site.premigrate(beside)).toMatchObject({ status: 'done' });
  await site.recall(inside);
  expect([holds(inside, noise(20_000, 'own/f')), holds(beside, noise(20_000, 'own-too/f'))]).toEqual([true, true]);
});
