// Job arrays of any length, on a cluster that limits their indices.
import { InputError } from '../../base/errors.js';
import type { SlurmSettings } from '../../site/sections/slurm.js';
import { callSlurm } from './commands.js';
import { hasEnded } from './job-state.js';
import { cancelJob, type JobRef, jobRecords } from './queue.js';
import { type JobRequest, submitJob } from './submit.js';

/** Its task `n` does the item `offset + n`. */
export interface ArrayPart extends JobRef {
  offset: number;
  count: number;
  /** False for a plain job, on a cluster that has arrays turned off. */
  isArray: boolean;
}

/** The most tasks in an array that starts at 0. */
async function arrayLimit(settings: SlurmSettings): Promise<number> {
  const { isOk, lines, error } = await callSlurm(settings, 'scontrol', ['show', 'config']);
  if (!isOk) throw new InputError(`Slurm does not answer: ${error}. Try again, or leave --batch out.`);
  const [, size = 1001] = /^MaxArraySize\s*=\s*(\d+)/m.exec(lines.join('\n')) ?? [];
  const [, tasks = size] = /\bmax_array_tasks=(\d+)/.exec(lines.join('\n')) ?? [];
  return Math.min(Number(size), Number(tasks));
}

/** Submits as many arrays as `count` items need. If one is refused, those before it are cancelled. */
export async function submitArrays(
  settings: SlurmSettings,
  count: number,
  requestFor: (offset: number) => JobRequest,
): Promise<ArrayPart[]> {
  const limit = await arrayLimit(settings);
  const [parts, size, isArray] = [[] as ArrayPart[], Math.max(limit, 1), limit > 0];
  try {
    for (let offset = 0; offset < count; offset += size) {
      const [request, tasks] = [requestFor(offset), Math.min(size, count - offset)];
      const options = { ...request.options, array: isArray ? `0-${tasks - 1}` : undefined };
      const job = await submitJob(settings, { ...request, name: `${request.name}-${offset}`, options });
      parts.push({ ...job, offset, count: tasks, isArray });
    }
    return parts;
  } catch (cause) {
    if (parts.length === 0) throw cause;
    const left: string[] = [];
    for (const part of parts) await cancelJob(settings, part).catch(() => left.push(part.id));
    const ids = parts.map(({ id }) => id).join(', ');
    const fate =
      left.length > 0
        ? `Cancel those before it with \`scancel ${left.join(' ')}\`.`
        : `Those before it (${ids}) were cancelled.`;
    throw new InputError(`${(cause as Error).message} ${fate}`, { cause });
  }
}

export interface ArrayStatus {
  hasEnded: boolean;
  /** The state of each item that Slurm still knows. */
  states: Map<number, string>;
}

export async function arrayStatus(settings: SlurmSettings, parts: ArrayPart[]): Promise<ArrayStatus> {
  const status: ArrayStatus = { hasEnded: true, states: new Map() };
  for (const part of parts) {
    for (const record of await jobRecords(settings, part)) {
      status.hasEnded &&= hasEnded(record);
      for (const task of record.tasks ?? [0]) status.states.set(part.offset + task, record.state);
    }
  }
  return status;
}

/** The id that Slurm gives the task of an item. */
export function taskOf(parts: ArrayPart[], item: number): JobRef {
  const part = parts.findLast(({ offset }) => offset <= item);
  return { id: part?.isArray ? `${part.id}_${item - part.offset}` : `${part?.id}` };
}
