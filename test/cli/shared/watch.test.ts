import { once } from 'node:events';
import { expect, test, vi } from 'vitest';
import { unlessDeserted } from '../../../cli/shared/runs/watch.js';

vi.mock('node:timers/promises', async (original) => {
  const timers = await original();
  return { ...timers, setTimeout: (_, value, options) => timers.setImmediate(value, options) };
});

/** The result comes with the 100th look at the workers. */
function watch(isTendedAt) {
  const { signal } = new AbortController();
  const arrival = new EventTarget();
  let looks = 0;
  const isTended = async () => {
    if (++looks === 100) arrival.dispatchEvent(new Event('result'));
    return isTendedAt(looks);
  };
  const wait = (stop) => once(arrival, 'result', { signal: stop }).then(() => 'done');
  return unlessDeserted({ embedded: {} }, { isTended, message: 'Nobody works.' }, signal, wait);
}

test('a watcher on the embedded server outlasts a restart of the workers, and fails if none comes', async () => {
  expect(await watch((looks) => looks % 20 === 0)).toBe('done');
  await expect(watch(() => false)).rejects.toThrow('Nobody works.');
});
