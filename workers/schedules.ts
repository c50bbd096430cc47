// Keeps Temporal's schedules equal to those of the site file.
import { isDeepStrictEqual } from 'node:util';
import type { Client, ScheduleDescription, ScheduleHandle, ScheduleOptions } from '@temporalio/client';
import { InputError } from '../lib/base/errors.js';
import type { WantedSchedule } from '../lib/operate/schedule/wanted.js';
import { temporalExpressions } from '../lib/site/sections/cron.js';
import { QUEUES } from '../workflows/contracts.js';
import { rootCause } from './inspect.js';

export interface ScheduleChange {
  name: string;
  change: 'created' | 'updated' | 'unchanged' | 'deleted';
}

export interface ScheduleStatus {
  name: string;
  /** Temporal's id for it. */
  id: string;
  cron: string;
  timezone: string;
  state: 'active' | 'paused' | 'not applied';
  /** Whether `apply` would leave it as it is. */
  matchesSiteFile: boolean;
  input: unknown;
  nextRun?: string;
  lastRun?: { id: string; at: string };
}

const ID_PREFIX = 'ilm-';
/** Others may keep schedules in the same namespace. Only those with this memo are ever changed. */
const OWNER = 'gpfs-ilm';

const handleOf = (client: Client, name: string): ScheduleHandle => client.schedule.getHandle(ID_PREFIX + name);
const asJson = (value: unknown): unknown => JSON.parse(JSON.stringify(value));

async function describe(client: Client, name: string): Promise<ScheduleDescription | undefined> {
  const found = await handleOf(client, name)
    .describe()
    .catch((error: Error) => {
      if (error.name !== 'ScheduleNotFoundError') throw error;
    });
  if (!found || found.memo?.owner === OWNER) return found ?? undefined;
  throw new InputError(
    `Temporal has a schedule ${found.scheduleId} that ilm did not make. Delete it, or choose another name.`,
  );
}

function definitionOf(wanted: WantedSchedule): Pick<ScheduleOptions, 'spec' | 'action' | 'policies'> {
  const { name, cron, timezone, catchUpHours, workflowType, input, summary } = wanted;
  return {
    spec: { cronExpressions: temporalExpressions(cron), timezone },
    policies: { overlap: 'SKIP', catchupWindow: Math.round(catchUpHours * 3_600_000), pauseOnFailure: false },
    action: {
      type: 'startWorkflow',
      workflowType,
      workflowId: `${workflowType}-${name}`,
      taskQueue: QUEUES.main,
      args: [input],
      staticSummary: summary,
      // Temporal keeps only a compiled form of the text.
      memo: { cron },
    },
  };
}

/** The names in the site file, and those of ours that only Temporal has. Its list can lag, so each is then described. */
export async function allNames(client: Client, wanted: WantedSchedule[]): Promise<string[]> {
  const names = new Set(wanted.map(({ name }) => name));
  for await (const { scheduleId, memo } of client.schedule.list()) {
    if (memo?.owner === OWNER && scheduleId.startsWith(ID_PREFIX)) names.add(scheduleId.slice(ID_PREFIX.length));
  }
  return [...names].sort();
}

export async function applySchedules(client: Client, wanted: WantedSchedule[]): Promise<ScheduleChange[]> {
  const changes: ScheduleChange[] = [];
  for (const name of await allNames(client, wanted)) {
    const [target, existing] = [wanted.find((each) => each.name === name), await describe(client, name)];
    if (target) changes.push({ name, change: await applyOne(client, target, existing) });
    else if (existing) {
      await handleOf(client, name).delete();
      changes.push({ name, change: 'deleted' });
    }
  }
  return changes;
}

/** It always writes, which also undoes edits made in the web UI. A pause is kept. */
async function applyOne(
  client: Client,
  wanted: WantedSchedule,
  before?: ScheduleDescription,
): Promise<ScheduleChange['change']> {
  const definition = definitionOf(wanted);
  try {
    if (!before) {
      await client.schedule.create({ ...definition, scheduleId: ID_PREFIX + wanted.name, memo: { owner: OWNER } });
      return 'created';
    }
    await handleOf(client, wanted.name).update(({ state: { paused, note } }) => ({
      ...definition,
      state: { paused, note },
    }));
  } catch (cause) {
    throw new InputError(
      `Temporal refused the schedule "${wanted.name}": ${rootCause(cause)}. Check it in the site file.`,
      { cause },
    );
  }
  const after = await describe(client, wanted.name);
  return matches(before, wanted) && isDeepStrictEqual(before.spec, after?.spec) ? 'unchanged' : 'updated';
}

function matches({ action, spec, policies }: ScheduleDescription, wanted: WantedSchedule): boolean {
  const found = [
    action.memo?.cron,
    spec.timezone,
    action.workflowType,
    action.args,
    policies.overlap,
    policies.catchupWindow,
  ];
  const { catchupWindow } = definitionOf(wanted).policies ?? {};
  return isDeepStrictEqual(
    asJson(found),
    asJson([wanted.cron, wanted.timezone, wanted.workflowType, [wanted.input], 'SKIP', catchupWindow]),
  );
}

export async function listSchedules(client: Client, wanted: WantedSchedule[]): Promise<ScheduleStatus[]> {
  const statuses: ScheduleStatus[] = [];
  for (const name of await allNames(client, wanted)) {
    const [target, found] = [wanted.find((each) => each.name === name), await describe(client, name)];
    if (found) statuses.push(statusOf(name, found, target));
    else if (target) statuses.push(unapplied(target));
  }
  return statuses;
}

function unapplied({ name, cron, timezone, input }: WantedSchedule): ScheduleStatus {
  return { name, id: ID_PREFIX + name, cron, timezone, state: 'not applied', matchesSiteFile: false, input };
}

function statusOf(name: string, found: ScheduleDescription, wanted?: WantedSchedule): ScheduleStatus {
  const { scheduleId: id, action, spec, state, info } = found;
  const last = info.recentActions.at(-1);
  return {
    ...{ name, id, cron: String(action.memo?.cron ?? ''), timezone: spec.timezone ?? 'UTC' },
    state: state.paused ? 'paused' : 'active',
    matchesSiteFile: wanted !== undefined && matches(found, wanted),
    input: action.args?.[0],
    nextRun: state.paused ? undefined : info.nextActionTimes[0]?.toISOString(),
    lastRun: last && { id: last.action.workflow.workflowId, at: last.takenAt.toISOString() },
  };
}

export async function requireSchedule(client: Client, name: string): Promise<ScheduleHandle> {
  if (await describe(client, name)) return handleOf(client, name);
  throw new InputError(
    `There is no schedule "${name}". \`ilm schedule list\` shows them, and \`ilm schedule apply\` makes those of the site file.`,
  );
}

/** Starts a run now, and gives its id. */
export async function triggerSchedule(handle: ScheduleHandle): Promise<string> {
  const { info: before } = await handle.describe();
  await handle.trigger('SKIP');
  for (let polls = 0; polls < 600; polls++) {
    const { info } = await handle.describe();
    const [started, running] = [info.recentActions.at(-1), info.runningActions[0]];
    if (started && info.numActionsTaken > before.numActionsTaken) return started.action.workflow.workflowId;
    if (info.numActionsSkippedOverlap > before.numActionsSkippedOverlap) {
      throw new InputError(
        `${running?.workflow.workflowId ?? 'Its last run'} is still running, so no other was started. Wait for it, or cancel it.`,
      );
    }
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  throw new InputError(`Temporal has not yet started a run of ${handle.scheduleId}. Watch \`ilm status\`.`);
}
