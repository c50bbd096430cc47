import { expect, test } from 'vitest';
import { range } from '../../../lib/base/batches.js';
import { claim, grown, hasRoom, newClaims } from '../../../lib/base/walk/claims.js';

const directory = (inode, birthTime = 0) => ({ inode, birthTime });

test('a directory is claimed once, also after the table has grown, and a reused inode is another directory', () => {
  const all = [...range(1, 5000), 2n ** 63n + 1n].map((inode) => directory(inode));
  const first = newClaims();
  expect(all.every((each) => claim(first, each))).toBe(true);
  expect(hasRoom(first, first.slots.length)).toBe(false);
  const larger = grown(first, 1 << 30);
  expect(hasRoom(larger, first.slots.length)).toBe(true);
  expect(all.some((each) => claim(larger, each))).toBe(false);
  expect(claim(larger, directory(1, 1.7e15))).toBe(true);
});

test('a table that may not grow still knows what it holds, and takes no more', () => {
  const first = newClaims();
  claim(first, directory(1));
  const full = grown(first, 1000);
  expect([1, 2, 2].map((inode) => claim(full, directory(inode)))).toEqual([false, true, true]);
});
