// approve, reject, pause and resume. Each records its decision in the data directory, then wakes the plan's workflow.
import type { Command } from 'commander';
import { planBudget } from '../../lib/base/threads/budget.js';
import type { TierSummary } from '../../lib/pipeline/run/tier-summary.js';
import type { Context } from '../../lib/site/context.js';
import { type Decision, decide } from '../../lib/tiering/plan/decide.js';
import type { TierPlan } from '../../lib/tiering/plan/types.js';
import { configuredService, type Service, withService } from '../../workers/service.js';
import { wakePlan } from '../../workers/tier.js';
import { QUEUES } from '../../workflows/contracts.js';
import { note, print, printJson } from '../shared/output.js';
import { addWorkerFlags, type DriveFlags, reportDetached, writableContext } from '../shared/runs/drive.js';
import { interruptible } from '../shared/signals.js';
import { printingOutcome, TIER_POOLS } from './parts/carry-out.js';
import { describeState } from './parts/summary.js';

interface Flags extends DriveFlags {
  wait?: boolean;
  reason?: string;
}

export function define(command: Command): void {
  const decision = command.name() as Decision;
  command.argument('<id>', 'the plan, as `ilm plans` lists it');
  if (decision === 'reject') command.option('--reason <text>', 'kept with the plan');
  if (decision === 'approve' || decision === 'resume') {
    addWorkerFlags(command)
      .option('--wait', 'follow the plan to its end (default: only if no worker is running)')
      .option('--detach', 'return at once, and leave a worker behind if none is running');
  }
  command.action(async (id: string, flags: Flags) => {
    const context = await writableContext(flags);
    if (await configuredService()) await withService(context, {}, (service) => requireOwn(context, service));
    if (decision === 'approve') await checkBeforeApproval(context, id, flags);
    const plan = await decide(context.data, id, decision, flags.reason);
    await interruptible((signal) =>
      withService(context, { log: note }, (service) => followUp(context, service, plan, flags, signal)),
    );
  });
}

async function requireOwn(context: Context, service: Service): Promise<void> {
  await (await import('../../workers/namespace.js')).requireOwnNamespace(context, service);
}

async function checkBeforeApproval(context: Context, id: string, { workers }: Flags): Promise<void> {
  const { requireReady } = await import('../../lib/tiering/plan/recheck.js');
  const willMove = async (): Promise<boolean> => workers ?? !(await withService(context, { log: note }, isServed));
  await requireReady(context, id, willMove);
}

/** An `ilm tier` that waits in another terminal does the work itself. */
async function isServed({ client, embedded }: Service): Promise<boolean> {
  const { workersOf } = await import('../../workers/inspect.js');
  return embedded?.wasRunning !== false && (await workersOf(client, QUEUES.hsm)).length > 0;
}

async function followUp(
  context: Context,
  service: Service,
  plan: TierPlan,
  flags: Flags,
  signal: AbortSignal,
): Promise<void> {
  const [{ withLocalWorkers }, { follow }] = await Promise.all([
    import('../../workers/all-in-one.js'),
    import('../shared/runs/follow.js'),
  ]);
  const { client } = service;
  const needsWorkers = flags.workers ?? !(await isServed(service));
  const local = { budget: planBudget(flags), pools: TIER_POOLS, wanted: flags.workers };
  const carryOut = async (): Promise<TierSummary> => {
    const handle = await wakePlan(client, plan);
    return withLocalWorkers(context, service, local, () => follow<TierSummary>(client, handle, signal));
  };
  const isGoing = plan.state === 'approved' || plan.state === 'running';
  if (isGoing && !flags.detach && (flags.wait || needsWorkers)) {
    signal.addEventListener('abort', () => note(`Interrupted. \`ilm resume ${plan.id}\` goes on.`));
    return printingOutcome(context, plan.workflowId, flags.json, carryOut);
  }
  const handle = await wakePlan(client, plan);
  // The workflow of a rejected plan has only to end, and the plan says all that its result would.
  if (plan.state === 'rejected' && needsWorkers)
    await (await import('../shared/runs/wind-up.js')).windUp(context, service, handle, signal);
  if (isGoing && needsWorkers) return reportDetached(context, flags, plan.workflowId, true);
  const { id, state, reason, workflowId } = plan;
  if (flags.json) return printJson({ plan: id, state, workflowId });
  print(describeState({ plan: id, state, reason }) + (isGoing ? ` Follow it with \`ilm status ${id} --wait\`.` : ''));
}
