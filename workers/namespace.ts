// A namespace belongs to one data directory. A worker with another would fail the steps of runs that it knows nothing of.
// The record is the memo of a workflow that no worker serves, since any client may start one, and only one start wins.
import { hostname } from 'node:os';
import type { Client } from '@temporalio/client';
import { InputError } from '../lib/base/errors.js';
import { printable } from '../lib/base/text/names.js';
import type { Context } from '../lib/site/context.js';
import { type DataIdentity, identifyData, kinshipOf } from '../lib/site/data-identity.js';
import { QUEUES, RECALL_DESK } from '../workflows/contracts.js';
import { describeWorker, isKnownDead, workerIdentity } from './identity.js';
import { POLLER_FRESH_SECONDS, workersOf } from './inspect.js';
import type { Service } from './service.js';

export interface Claim {
  /** For a worker that stays. Another claim lapses once the namespace is idle, so that commands can take turns in it. */
  isLasting?: boolean;
  takeOver?: boolean;
}

interface Owner extends DataIdentity {
  path: string;
  host: string;
  worker: string;
  isLasting: boolean;
  since: string;
}

interface OwnerRecord {
  owner: Owner;
  runId: string;
}

const RECORD = { type: 'dataDirectory', id: 'ilm-data-directory' };
/** A plan is reviewed as soon as it is made, which is within so many events of its workflow's start. */
const FIRST_EVENTS = 40;

/** Makes the namespace that of this data directory, unless it is another's. To be called before any worker starts. */
export async function claimNamespace(context: Context, service: Service, claim: Claim = {}): Promise<void> {
  const { client } = service;
  const identity = identifyData(context.data);
  if (!identity) throw new InputError(`${context.data} is not a data directory. Check --data.`);
  while (true) {
    const record = await readRecord(client);
    const isOurs = record !== undefined && kinshipOf(record.owner, identity) === 'same';
    if (isOurs && (record.owner.isLasting || !claim.isLasting)) return;
    if (!isOurs && !(await shouldRecord(context, service, record?.owner, claim))) return;
    const since = new Date().toISOString();
    const where = { path: context.data, host: hostname(), worker: workerIdentity('command') };
    if (await replaceRecord(client, record, { ...identity, ...where, isLasting: claim.isLasting ?? false, since }))
      return;
  }
}

/** Why this data directory is not that of the namespace, if it is not. It changes nothing. */
export async function namespaceMismatch(context: Context, service: Service): Promise<Mismatch | undefined> {
  // The embedded server's database lies in the data directory, and goes where that goes.
  if (service.embedded) return undefined;
  const { owner } = (await readRecord(service.client)) ?? {};
  if (!owner) return unknownPlan(context, service);
  const isSame = kinshipOf(owner, identifyData(context.data)) === 'same';
  return isSame || (await hasLapsed(service.client, owner)) ? undefined : mismatchWith(context, service, owner);
}

/** For a command that records a decision, which workers would never see in another directory. */
export async function requireOwnNamespace(context: Context, service: Service): Promise<void> {
  const mismatch = await namespaceMismatch(context, service);
  if (mismatch) throw refusal(mismatch);
}

export interface Mismatch {
  finding: string;
  remedy: string;
}

function refusal({ finding, remedy }: Mismatch): InputError {
  return new InputError(`${finding} ${remedy}`);
}

/** For a data directory that is not the recorded one. Throws if it may not work here. */
async function shouldRecord(
  context: Context,
  service: Service,
  owner: Owner | undefined,
  { isLasting, takeOver }: Claim,
): Promise<boolean> {
  const { client } = service;
  if (service.embedded) return true;
  if (takeOver) {
    const [worker] = await otherWorkers(client);
    if (worker === undefined) return true;
    throw new InputError(
      `The namespace ${service.namespace} cannot be taken over while it has a worker: ${printable(describeWorker(worker))}. ` +
        `Stop all of its workers. Temporal remembers one on another host for ${POLLER_FRESH_SECONDS} seconds.`,
    );
  }
  if (owner) {
    if (!isLasting && (await hasLapsed(client, owner))) return true;
    throw refusal(mismatchWith(context, service, owner));
  }
  // Release 0.1.0 left no record. A passing command must not lock out the workers of a site that is being upgraded.
  const mismatch = await unknownPlan(context, service);
  if (mismatch) throw refusal(mismatch);
  return isLasting || (await isIdle(client));
}

function mismatchWith({ data }: Context, { namespace, address }: Service, owner: Owner): Mismatch {
  const subject = `The namespace ${namespace} at ${address} belongs to the data directory ${printable(`${owner.path} (as ${owner.host} names it)`)}`;
  const isCopy = kinshipOf(owner, identifyData(data)) === 'copy';
  const what = isCopy
    ? 'is a copy of it'
    : owner.path === data
      ? 'is another one: it was made anew, or the shared one is not mounted'
      : 'is another one';
  return { finding: `${subject}, and ${data} on ${hostname()} ${what}.`, remedy: remedyFor(data) };
}

function remedyFor(data: string): string {
  return (
    "Give the namespace's directory with --data, or use another TEMPORAL_NAMESPACE. " +
    `If ${data} is to replace it, stop all workers and run \`ilm worker --take-over\` once.`
  );
}

/** Without a record, the plans under way tell: their own directory has each of them. */
async function unknownPlan({ data }: Context, { client, namespace, address }: Service): Promise<Mismatch | undefined> {
  const query = `TaskQueue = '${QUEUES.main}' AND ExecutionStatus = 'Running' AND WorkflowType IN ('tier', 'gc')`;
  let unknown: string | undefined;
  for await (const { workflowId, runId } of client.workflow.list({ query })) {
    const { history } = await client.workflowService.getWorkflowExecutionHistory({
      namespace,
      execution: { workflowId, runId },
      maximumPageSize: FIRST_EVENTS,
    });
    const steps = history?.events?.map((event) => event.activityTaskScheduledEventAttributes?.activityType?.name);
    if (!steps?.includes('reviewPlan')) continue;
    const { allPlans } = await import('../lib/tiering/plan/store.js');
    if (allPlans(data).some((plan) => plan.workflowId === workflowId)) return undefined;
    unknown = workflowId;
  }
  if (unknown === undefined) return undefined;
  const finding = `The namespace ${namespace} at ${address} belongs to another data directory: ${data} lacks the plan of ${printable(unknown)}.`;
  return { finding, remedy: remedyFor(data) };
}

async function hasLapsed(client: Client, { isLasting, worker, since }: Owner): Promise<boolean> {
  // A command that has only just made its claim shows neither a run nor a worker yet.
  const mayBeStarting = isOther(worker) && Date.now() - Date.parse(since) < POLLER_FRESH_SECONDS * 1000;
  return !isLasting && !mayBeStarting && (await isIdle(client));
}

const isOther = (worker: string): boolean => worker !== workerIdentity('command') && !isKnownDead(worker);

async function otherWorkers(client: Client): Promise<string[]> {
  const workers = await Promise.all(Object.values(QUEUES).map((queue) => workersOf(client, queue)));
  return workers.flat().filter(isOther);
}

/** Whether there is no worker, schedule or run, but for a recall desk with nothing to do. */
async function isIdle(client: Client): Promise<boolean> {
  if ((await otherWorkers(client)).length > 0) return false;
  if ((await (await import('./schedules.js')).allNames(client, [])).length > 0) return false;
  const query = `TaskQueue = '${QUEUES.main}' AND ExecutionStatus = 'Running'`;
  for await (const { workflowId } of client.workflow.list({ query })) {
    // The list can lag behind.
    const { status, raw } = await client.workflow.getHandle(workflowId).describe();
    if (status.name === 'RUNNING' && (workflowId !== RECALL_DESK.id || raw.pendingActivities?.length)) return false;
  }
  return true;
}

async function readRecord(client: Client): Promise<OwnerRecord | undefined> {
  try {
    const { status, memo, runId } = await client.workflow.getHandle(RECORD.id).describe();
    return status.name === 'RUNNING' ? { owner: memo?.owner as Owner, runId } : undefined;
  } catch (error) {
    if ((error as Error).name === 'WorkflowNotFoundError') return undefined;
    throw error;
  }
}

/** False if someone else has changed the record since it was read. */
async function replaceRecord(client: Client, earlier: OwnerRecord | undefined, owner: Owner): Promise<boolean> {
  try {
    if (earlier) await client.workflow.getHandle(RECORD.id, earlier.runId).terminate('Replaced by a new record.');
    await client.workflow.start(RECORD.type, {
      workflowId: RECORD.id,
      taskQueue: RECORD.id,
      memo: { owner },
      staticSummary: 'Names the data directory of this namespace, and needs no worker',
    });
    return true;
  } catch (error) {
    if (['WorkflowNotFoundError', 'WorkflowExecutionAlreadyStartedError'].includes((error as Error).name)) return false;
    throw error;
  }
}
