import type { Client, WorkflowExecutionDescription } from '@temporalio/client';
import type { Command } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { planBudget } from '../../lib/base/threads/budget.js';
import type { PolicySummary } from '../../lib/pipeline/gpfs/summary.js';
import type { RunSummary } from '../../lib/pipeline/run/summary.js';
import { describeCounts, outcomeLabel, type TierSummary } from '../../lib/pipeline/run/tier-summary.js';
import { type Context, loadContext } from '../../lib/site/context.js';
import { type Service, withService } from '../../workers/service.js';
import { type Progress, QUEUES, RECALL_DESK } from '../../workflows/contracts.js';
import { wholeNumber } from '../shared/command.js';
import { note, print, printJson, printTable } from '../shared/output.js';
import { addWorkerFlags, type DriveFlags, writableContext } from '../shared/runs/drive.js';
import { describeRun, listRuns, mayHaveRuns, unknownRun, workflowIdOf } from '../shared/runs/find.js';
import { describeProgress } from '../shared/runs/progress.js';
import { printRunSummary } from '../shared/runs/summary.js';
import { interruptible } from '../shared/signals.js';
import { planOfRun } from '../tiering/parts/plan-of-run.js';
import { printTierResult } from '../tiering/parts/run-flags.js';
import { tierJson } from '../tiering/parts/summary.js';

interface Flags extends DriveFlags {
  wait?: boolean;
  limit: number;
}

interface RunStatus {
  id: string;
  type: string;
  /** Temporal's status in lower case, or `interrupted` for a run that no worker serves and `unattended` for such a desk. */
  state: string;
  startedAt: string;
  endedAt?: string;
  progress?: Progress;
  error?: string;
  /** A run completes even if every file of its plan failed. */
  plan?: TierSummary;
  snapshot?: Pick<RunSummary, 'device' | 'acq' | 'isPartial' | 'alerts'>;
  /** Why a run that made its snapshot could not make a plan. */
  tierError?: string;
}

export function define(command: Command): void {
  command
    .argument('[id]', 'one run (default: the latest runs)')
    .option('--wait', 'follow that run to its end; with --workers, also resume it if it was interrupted')
    .option('--limit <n>', 'how many runs to list', wholeNumber(1), 20);
  addWorkerFlags(command, 'no').action(async (id: string | undefined, flags: Flags) => {
    const context = flags.wait && flags.workers ? await writableContext(flags) : await loadContext(flags);
    if (flags.wait && id === undefined) throw new InputError('--wait needs the id of a run. `ilm status` lists them.');
    if (!(await mayHaveRuns(context))) {
      if (id !== undefined) throw unknownRun(id);
      return printStatuses([], flags);
    }
    await withService(context, { log: note }, async (service) => {
      const runs =
        id === undefined
          ? await listRuns(service.client, flags.limit)
          : [await describeRun(service.client, await workflowIdOf(context, id))];
      if (flags.wait && runs[0]) return waitFor(context, service, runs[0], flags);
      const statuses = runs.map(async (run) => ({
        ...(await statusOf(service.client, run)),
        plan: await planOfRun(context.data, service.client, run),
        ...(await snapshotOfRun(service.client, run)),
      }));
      await printStatuses(await Promise.all(statuses), flags);
    });
  });
}

async function statusOf(client: Client, run: WorkflowExecutionDescription): Promise<RunStatus> {
  const { readProgress, rootCause, workersOf } = await import('../../workers/inspect.js');
  const handle = client.workflow.getHandle(run.workflowId, run.runId);
  const state = run.status.name.toLowerCase();
  const status: RunStatus = {
    id: run.workflowId,
    type: run.type,
    state,
    startedAt: run.startTime.toISOString(),
    endedAt: run.closeTime?.toISOString(),
  };
  if (state === 'failed') return { ...status, error: await handle.result().then(() => undefined, rootCause) };
  if (state !== 'running') return status;
  if ((await workersOf(client, QUEUES.main)).length === 0)
    return { ...status, state: run.type === RECALL_DESK.type ? 'unattended' : 'interrupted' };
  return { ...status, progress: await readProgress(client, handle, run) };
}

async function snapshotOfRun(client: Client, run: WorkflowExecutionDescription): Promise<Partial<RunStatus>> {
  if (run.status.name !== 'COMPLETED' || !['lifecycle', 'ingest'].includes(run.type)) return {};
  const result: RunSummary | PolicySummary = await client.workflow.getHandle(run.workflowId, run.runId).result();
  if (!('acq' in result)) return {};
  const { device, acq, isPartial, alerts, tier } = result;
  return { snapshot: { device, acq, isPartial, alerts }, plan: tier?.summary, tierError: tier?.error };
}

async function printStatuses(runs: RunStatus[], flags: Flags): Promise<void> {
  if (flags.json) return printJson(runs.map((run) => ({ ...run, plan: run.plan && tierJson(run.plan) })));
  if (runs.length === 0) return print('No runs yet.');
  await printTable<RunStatus>(
    [
      { title: 'run', cell: (run) => run.id },
      { title: 'state', cell: stateOf },
      { title: 'started (UTC)', cell: (run) => run.startedAt.slice(0, 19).replace('T', ' ') },
      { title: 'detail', cell: detailOf },
    ],
    runs,
  );
}

function stateOf({ state, plan, snapshot, tierError }: RunStatus): string {
  if (snapshot?.isPartial) return 'incomplete';
  if (snapshot && (tierError || plan?.failed || plan?.state === 'failed')) return 'partly failed';
  return state === 'completed' && plan && plan.failed > 0 ? outcomeLabel(plan) : state;
}

function detailOf({ state, progress, error, plan, snapshot, tierError }: RunStatus): string {
  const counts = plan?.approvedBy ? describeCounts(plan) : undefined;
  if (state === 'interrupted') return `no worker: repeat its command to resume${counts ? `; ${counts}` : ''}`;
  if (error !== undefined) return error.replaceAll('\n', ' ');
  if (state === 'running') return [progress && describeProgress(progress), counts].filter(Boolean).join('; ');
  const parts = [
    snapshot && (snapshot.alerts?.join(' ') ?? `snapshot for ${snapshot.acq}`),
    plan && `plan ${plan.plan}, ${outcomeLabel(plan)}${counts ? `: ${counts}` : ''}`,
    tierError && `tiering failed: ${tierError.replaceAll('\n', ' ')}`,
  ];
  return parts.filter(Boolean).join('; ');
}

async function waitFor(
  context: Context,
  service: Service,
  run: WorkflowExecutionDescription,
  flags: Flags,
): Promise<void> {
  const [{ ALL_LOCAL_POOLS, withLocalWorkers }, { follow }, { watchRun }] = await Promise.all([
    import('../../workers/all-in-one.js'),
    import('../shared/runs/follow.js'),
    import('../shared/runs/watch.js'),
  ]);
  const local = { budget: planBudget(flags), pools: ALL_LOCAL_POOLS, wanted: true };
  const handle = service.client.workflow.getHandle(run.workflowId);
  const result = await interruptible((signal) =>
    flags.workers && run.status.name === 'RUNNING'
      ? withLocalWorkers(context, service, local, () => follow<object>(service.client, handle, signal))
      : watchRun<object>(service, handle, signal),
  );
  if (result && 'acq' in result && 'paths' in result) printRunSummary(result as RunSummary, flags.json, service.name);
  else if (result && !printTierResult(result, flags.json)) printJson(result);
  // A scrub completes when it has found faults.
  if (result && 'faulty' in result && result.faulty) process.exitCode = 2;
}
