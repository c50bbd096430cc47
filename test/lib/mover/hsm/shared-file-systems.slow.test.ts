import { mkdirSync } from 'node:fs';
import { execa } from 'execa';
import { expect, test, vi } from 'vitest';
import { BIN } from '../../../helpers/cli.js';
import { holds, moverSite, noise, rootTest } from '../../../helpers/mover.js';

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

// A lease on an overlay's file does not see a program that opened it in the upper folder.
const OVERLAY = `cd "$3" && mount -t tmpfs none layers && mkdir layers/low layers/up layers/work &&
  mount -t overlay -o "lowerdir=$3/layers/low,upperdir=$4,workdir=$3/layers/work" none data && $5 &&
  echo content > data/f && "$0" "$1" ngmigrate --unwatched-stubs --config-file="$2" "$3/data/f"`;

rootTest.each([
  ['can be reached', (root) => `${root}/layers/up`, 'true', /on an overlay.*single_machine_trees/],
  ['has a relative path', () => 'layers/up', 'umount layers', /on an overlay/],
  ["is out of reach, like a container's", (root) => `${root}/layers/up`, 'umount layers', /^$/],
])('an overlay whose upper folder %s is freed only if no lease can be bypassed', async (_, upper, then, said) => {
  mounted.magic = 0xef53;
  const { root, configFile } = moverSite();
  mkdirSync(`${root}/layers`);
  const words = [process.execPath, BIN, configFile, root, upper(root), then];
  const env = { ILM_DATA: `${root}/state` };
  const { exitCode, stderr } = await execa('unshare', ['-m', 'sh', '-c', OVERLAY, ...words], { reject: false, env });
  expect(stderr).toMatch(said);
  expect(exitCode).toBe(stderr ? 1 : 0);
});
