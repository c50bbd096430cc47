import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { moveBatches } from '../../workflows/move-batches.js';

/** Three lanes start, and all three batches end in one workflow task, as `endings` says. Later ones just end. */
async function run(endings) {
  const started = [];
  const pending = [];
  const move = (batch) => {
    started.push(batch);
    if (batch >= 3) return Promise.resolve({ bytes: 1, isHalted: true });
    return new Promise((resolve, reject) => pending.push({ resolve, reject }));
  };
  const ended = moveBatches({ batches: [0, 1, 2, 3, 4, 5, 6], lanes: 3 }, move, () => {}).catch((error) => error);
  await setImmediate();
  for (const [at, ending] of endings.entries()) {
    if (ending === 'fails') pending[at].reject(`failure ${at}`);
    else pending[at].resolve({ bytes: 1, isHalted: ending === 'halts' });
  }
  return { failure: await ended, successors: started.length - 3 };
}

// A history replays only if the same batches start. These counts are those of the first release's loop.
test.each([
  [['ends', 'ends', 'ends'], 3, undefined],
  [['halts', 'ends', 'ends'], 0, undefined],
  [['ends', 'halts', 'ends'], 1, undefined],
  [['ends', 'ends', 'halts'], 2, undefined],
  [['fails', 'ends', 'ends'], 2, 'failure 0'],
  [['ends', 'fails', 'fails'], 1, 'failure 1'],
  [['halts', 'fails', 'ends'], 0, 'failure 1'],
])('after batches that %j together, %i more start', async (endings, successors, failure) => {
  expect(await run(endings)).toEqual({ successors, failure });
});
