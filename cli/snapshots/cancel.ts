import type { Client } from '@temporalio/client';
import type { Command } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { planBudget } from '../../lib/base/threads/budget.js';
import { loadContext } from '../../lib/site/context.js';
import { withService } from '../../workers/service.js';
import type { CommonFlags } from '../shared/command.js';
import { note, print, printJson } from '../shared/output.js';
import { describeRun, listRuns, mayHaveRuns, workflowIdOf } from '../shared/runs/find.js';
import { interruptible } from '../shared/signals.js';

const NOTHING_RUNS = 'No run is in progress, so there is nothing to cancel.';

export function define(command: Command): void {
  command
    .argument('[id]', 'the run (default: the only one in progress)')
    .action(async (given: string | undefined, flags: CommonFlags) => {
      const context = await loadContext(flags);
      if (!(await mayHaveRuns(context))) throw new InputError(NOTHING_RUNS);
      const state = await withService(context, { log: note }, async (service) => {
        const [{ ALL_LOCAL_POOLS, withLocalWorkers }, { follow }] = await Promise.all([
          import('../../workers/all-in-one.js'),
          import('../shared/runs/follow.js'),
        ]);
        const { client } = service;
        const id = given === undefined ? await onlyRunning(client) : await workflowIdOf(context, given);
        const { status } = await describeRun(client, id);
        if (status.name !== 'RUNNING')
          throw new InputError(`${id} has already ended: it is ${status.name.toLowerCase()}.`);
        const handle = client.workflow.getHandle(id);
        await handle.cancel();
        // The workflow cleans up before it ends, and an interrupted one has no worker to do that.
        const local = { budget: planBudget({ threads: 1 }), pools: ALL_LOCAL_POOLS };
        await interruptible((signal) =>
          withLocalWorkers(context, service, local, () => follow(client, handle, signal).catch(() => {})),
        );
        return { id, state: (await describeRun(client, id)).status.name.toLowerCase() };
      });
      if (flags.json) printJson(state);
      else print(`${state.id} is ${state.state}.`);
    });
}

async function onlyRunning(client: Client): Promise<string> {
  const running = (await listRuns(client, 100)).filter(
    (run) => run.status.name === 'RUNNING' && run.type !== 'recallDesk',
  );
  const ids = running.map((run) => run.workflowId);
  if (ids.length > 1) throw new InputError(`Name the run to cancel: ${ids.join(', ')}.`);
  if (ids[0] === undefined) throw new InputError(NOTHING_RUNS);
  return ids[0];
}
