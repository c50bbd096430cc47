import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client, WorkflowHandle } from '@temporalio/client';
import { InputError } from '../lib/base/errors.js';
import { type Limits, planBudget } from '../lib/base/threads/budget.js';
import type { PolicySummary } from '../lib/pipeline/gpfs/summary.js';
import { allowIngest, allowLifecycle } from '../lib/pipeline/run/allow.js';
import type { IngestInput, LifecycleInput } from '../lib/pipeline/run/input.js';
import type { RunSummary } from '../lib/pipeline/run/summary.js';
import type { TierSummary } from '../lib/pipeline/run/tier-summary.js';
import { type Context, type ContextOptions, loadContext } from '../lib/site/context.js';
import { prepareDataDir } from '../lib/site/data-dir.js';
import type { GcInput } from '../lib/tiering/gc/request.js';
import type { Decision } from '../lib/tiering/plan/decide.js';
import type { TierInput } from '../lib/tiering/plan/request.js';
import type { TierPlan } from '../lib/tiering/plan/types.js';
import { isFinal, type RecallRequest, type RecallStatus } from '../lib/tiering/recall/request.js';
import { PROGRESS_QUERY, type Progress } from '../workflows/contracts.js';
import { startOrJoin, type WorkflowRequest } from './client.js';
import { awaitRecall, confirmed, recallStatus, sendRecall } from './recall-desk.js';
import { ingestRequest, lifecycleRequest, tierRequest } from './requests.js';

export interface StartedRun<Result> {
  id: string;
  result(): Promise<Result>;
  progress(): Promise<Progress>;
  cancel(): Promise<void>;
}

export interface StartedTier extends StartedRun<TierSummary> {
  /** Waits until the plan has been made, and gives its id. */
  planId(): Promise<string>;
}

export interface StartedRecall {
  id: string;
  status(): Promise<RecallStatus>;
  /** Waits until the request is done, failed or rejected. */
  result(options?: { signal?: AbortSignal }): Promise<RecallStatus>;
}

const PLAN_POLL_MS = 200;

/** Starts our workflows, with their inputs and results typed. */
export class IlmClient {
  readonly temporal: Client;
  private readonly owned?: Context;

  /** For a program that has its own Temporal client. Workers then accept only what their site file allows. */
  constructor(temporal: Client, owned?: Context) {
    this.temporal = temporal;
    this.owned = owned;
  }

  /** With a `policy`, or `snapshot: false`, the run may end with the policy's lists and no snapshot. */
  lifecycle(input: LifecycleInput & { policy?: never; snapshot?: true }): Promise<StartedRun<RunSummary>>;
  lifecycle(input: LifecycleInput): Promise<StartedRun<RunSummary | PolicySummary>>;
  async lifecycle(input: LifecycleInput): Promise<StartedRun<RunSummary | PolicySummary>> {
    if (!this.owned) return this.start(lifecycleRequest(input));
    const { allowTierOfRun } = await import('../lib/tiering/plan/request.js');
    return this.start(lifecycleRequest(allowTierOfRun(this.owned, allowLifecycle(this.owned, input))));
  }

  async ingest(input: IngestInput): Promise<StartedRun<RunSummary>> {
    return this.start(ingestRequest(this.owned ? allowIngest(this.owned, input) : input));
  }

  async tier(input: TierInput): Promise<StartedTier> {
    const { owned } = this;
    const request = owned ? (await import('./tier.js')).ownTierRequest(owned, input) : tierRequest(input);
    return this.startPlan(request);
  }

  /** Plans the deletion of objects that nothing needs. Only the owner of the data directory may. */
  async gc(input: GcInput): Promise<StartedTier> {
    return this.startPlan((await import('./tier.js')).ownGcRequest(this.ownContext(), input));
  }

  private async startPlan(request: WorkflowRequest): Promise<StartedTier> {
    const { handle } = await startOrJoin(this.temporal, request);
    const run = startedRun<TierSummary>(handle);
    const planId = async (): Promise<string> => {
      for (; (await handle.describe()).status.name === 'RUNNING'; await sleep(PLAN_POLL_MS)) {
        const { plan } = await run.progress();
        if (plan) return plan;
      }
      return (await run.result()).plan;
    };
    return { ...run, planId };
  }

  /** A plan as the data directory holds it. */
  async plan(id: string): Promise<TierPlan> {
    return (await import('../lib/tiering/plan/store.js')).requirePlan(this.ownContext().data, id);
  }

  approve(plan: string): Promise<StartedRun<TierSummary>> {
    return this.decide(plan, 'approve');
  }

  reject(plan: string, reason?: string): Promise<StartedRun<TierSummary>> {
    return this.decide(plan, 'reject', reason);
  }

  pause(plan: string): Promise<StartedRun<TierSummary>> {
    return this.decide(plan, 'pause');
  }

  resume(plan: string): Promise<StartedRun<TierSummary>> {
    return this.decide(plan, 'resume');
  }

  /** Sends a request to the recall desk, and starts the desk if need be. The id is by default a new one. */
  async recall(given: Omit<RecallRequest, 'id'> & { id?: string }): Promise<StartedRecall> {
    const request = { ...given, id: given.id ?? randomUUID() };
    const { id } = request;
    await sendRecall(this.temporal, request);
    return {
      id,
      status: () => this.recallStatus(id),
      result: async ({ signal } = {}) => {
        const status = await awaitRecall(this.temporal, id, { until: isFinal, request, signal });
        return given.id === undefined ? status : confirmed(this.temporal, request, status);
      },
    };
  }

  recallStatus(id: string): Promise<RecallStatus> {
    return recallStatus(this.temporal, id);
  }

  private async decide(id: string, decision: Decision, reason?: string): Promise<StartedRun<TierSummary>> {
    const [{ decide }, { wakePlan }] = await Promise.all([
      import('../lib/tiering/plan/decide.js'),
      import('./tier.js'),
    ]);
    const context = this.ownContext();
    if (decision === 'approve') await (await import('../lib/tiering/plan/recheck.js')).requireReady(context, id);
    return startedRun(await wakePlan(this.temporal, await decide(context.data, id, decision, reason)));
  }

  private ownContext(): Context {
    if (this.owned) return this.owned;
    throw new InputError(
      'Plans are read and decided in the data directory. Use the client that withIlm gives its owner.',
    );
  }

  private async start<Result>(request: WorkflowRequest): Promise<StartedRun<Result>> {
    return startedRun((await startOrJoin(this.temporal, request)).handle);
  }
}

function startedRun<Result>(handle: WorkflowHandle): StartedRun<Result> {
  return {
    id: handle.workflowId,
    result: () => handle.result() as Promise<Result>,
    progress: () => handle.query<Progress>(PROGRESS_QUERY),
    cancel: () => handle.cancel().then(() => {}),
  };
}

export interface ClientOptions extends ContextOptions, Limits {
  /** Whether to run workers in this process. By default they run unless others serve the queues. */
  workers?: boolean;
}

/** Gives `use` a client that acts as the `ilm` command does: for the owner of the data directory, with a server and workers. */
export async function withIlm<T>(options: ClientOptions, use: (client: IlmClient) => Promise<T>): Promise<T> {
  const [{ withService }, { ALL_LOCAL_POOLS, withLocalWorkers }] = await Promise.all([
    import('./service.js'),
    import('./all-in-one.js'),
  ]);
  const loaded = await loadContext(options);
  const context = { ...loaded, data: await prepareDataDir(loaded.data) };
  const local = { budget: planBudget(options), pools: ALL_LOCAL_POOLS, wanted: options.workers };
  return withService(context, {}, (service) =>
    withLocalWorkers(context, service, local, () => use(new IlmClient(service.client, context))),
  );
}
