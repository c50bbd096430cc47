import { WorkflowNotFoundError } from '@temporalio/client';
import { expect, test } from 'vitest';
import { listRuns } from '../../../cli/shared/runs/find.js';

// A server lists an expired run for a moment after deleting it, which is too short to meet on purpose.
const clientFailingWith = (error) => ({
  workflow: {
    list: () => ['a', 'expired', 'b', 'c'].map((workflowId) => ({ workflowId })),
    getHandle: (id) => ({ describe: async () => (id === 'expired' ? Promise.reject(error) : id) }),
  },
});

test('a run that expires while it is listed is left out, and any other error ends the listing', async () => {
  expect(await listRuns(clientFailingWith(new WorkflowNotFoundError('gone', 'expired')), 2)).toEqual(['a', 'b']);
  await expect(listRuns(clientFailingWith(new Error('unavailable')), 2)).rejects.toThrow('unavailable');
});
