import type { Client } from '@temporalio/client';
import type { Command } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { type Context, loadContext } from '../../lib/site/context.js';
import { ownsDataDir } from '../../lib/site/data-dir.js';
import { type Service, withService } from '../../workers/service.js';
import type { CommonFlags } from '../shared/command.js';
import { note, print, printJson } from '../shared/output.js';
import { describeRun, findRun, listRuns, mayHaveRuns, workflowIdOf } from '../shared/runs/find.js';
import { interruptible } from '../shared/signals.js';

const NOTHING_RUNS = 'No run is in progress, so there is nothing to cancel.';

export function define(command: Command): void {
  command
    .argument('[id]', 'the run (default: the only one in progress)')
    .action(async (given: string | undefined, flags: CommonFlags) => {
      const context = await loadContext(flags);
      if (!(await mayHaveRuns(context))) throw new InputError(NOTHING_RUNS);
      const state = await withService(context, { log: note }, (service) => cancel(context, service, given));
      if (flags.json) printJson(state);
      else print(`${state.id} is ${state.state === 'running' ? 'being cancelled' : state.state}.`);
    });
}

async function cancel(context: Context, service: Service, given?: string): Promise<{ id: string; state: string }> {
  const { client } = service;
  const id = given === undefined ? await onlyRunning(client) : await workflowIdOf(context, given);
  if (given !== undefined && (await cancelLostPlan(context, service, given))) return { id, state: 'cancelled' };
  const { status } = await describeRun(client, id);
  if (status.name !== 'RUNNING') throw new InputError(`${id} has already ended: it is ${status.name.toLowerCase()}.`);
  const handle = client.workflow.getHandle(id);
  await handle.cancel();
  const { windUp } = await import('../shared/runs/wind-up.js');
  await interruptible((signal) => windUp(context, service, handle, signal));
  return { id, state: (await describeRun(client, id)).status.name.toLowerCase() };
}

/** An open plan has no workflow to end it if Temporal's database was set aside. */
async function cancelLostPlan(context: Context, service: Service, id: string): Promise<boolean> {
  const { endPlan, findPlan, isOpen } = await import('../../lib/tiering/plan/store.js');
  const plan = service.embedded && ownsDataDir(context.data) ? findPlan(context.data, id) : undefined;
  if (!plan || !isOpen(plan) || (await findRun(service.client, plan.workflowId))) return false;
  await endPlan(context.data, plan.id, 'cancelled', 'It was cancelled after its workflow had been lost.');
  return true;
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
