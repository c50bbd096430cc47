/**
 * `held` needs a person. `lost` is no fault of the job's, so another try may succeed. An `unknown` state is never
 * taken for success.
 */
export type StateClass = 'alive' | 'held' | 'completed' | 'failed' | 'lost' | 'unknown';

// Each state, with its short code if it has one.
const STATES: Record<Exclude<StateClass, 'unknown'>, string> = {
  completed: 'COMPLETED/CD',
  failed: 'FAILED/F CANCELLED/CA TIMEOUT/TO OUT_OF_MEMORY/OOM DEADLINE/DL',
  lost: 'NODE_FAIL/NF PREEMPTED/PR BOOT_FAIL/BF',
  held: 'REQUEUE_HOLD/RH SPECIAL_EXIT/SE RESV_DEL_HOLD/RD',
  alive: `PENDING/PD RUNNING/R SUSPENDED/S COMPLETING/CG CONFIGURING/CF RESIZING/RS REQUEUED/RQ REQUEUE_FED/RF
    SIGNALING/SI STAGE_OUT/SO STOPPED/ST REVOKED/RV EXPEDITING LAUNCH_FAILED POWER_UP_NODE RECONFIG_FAIL UPDATE_DB`,
};

export interface JobState {
  state: string;
  class: StateClass;
}

const KNOWN = Object.entries(STATES).flatMap(([kind, states]) =>
  states.split(/\s+/).map((each) => {
    const [state = '', code] = each.split('/');
    return { state, code, class: kind as StateClass };
  }),
);

/** Reads `CANCELLED by 1001`, `OUT_OF_ME+` and `RD` too. */
export function parseState(text: string): JobState {
  const [, word = '', cut] = /^\s*(\w*)(\+?)/.exec(text.toUpperCase()) ?? [];
  const exact = KNOWN.filter(({ state, code }) => word === state || word === code);
  const matches = exact.length > 0 || !cut ? exact : KNOWN.filter(({ state }) => state.startsWith(word));
  const [only] = matches;
  return only && matches.length === 1
    ? { state: only.state, class: only.class }
    : { state: word || 'UNKNOWN', class: 'unknown' };
}

export function hasEnded(job: JobState): boolean {
  return job.class === 'completed' || job.class === 'failed' || job.class === 'lost';
}

export interface JobId {
  /** The job, or the array that the tasks belong to. */
  id: string;
  tasks?: number[];
  /** Whether Slurm cut the list of tasks short. */
  isCut?: boolean;
}

const MAX_ARRAY_INDEX = 4_000_000;

/** Reads `123`, `123_4`, `123_[4-9%2]` and `123_[1,3,8-16:4]`. Gives undefined for a step or anything else. */
export function parseJobId(text: string): JobId | undefined {
  const [, id, task, list] = /^(\d+)(?:_(\d+)|_\[([\d,:%.-]*)\]?)?$/.exec(text) ?? [];
  if (id === undefined) return undefined;
  if (list === undefined) return task === undefined ? { id } : { id, tasks: [Number(task)] };
  const isCut = list.includes('...');
  // The last item before the dots may have lost digits.
  const items = list
    .replace(/%\d*/, '')
    .split(',')
    .slice(0, isCut ? -1 : undefined);
  return { id, tasks: items.flatMap(expandRange), isCut };
}

function expandRange(item: string): number[] {
  const [from = 0, to = from, step = 1] = item.split(/[-:]/).map(Number);
  const length = Math.floor((Math.min(to, MAX_ARRAY_INDEX) - from) / (step || 1)) + 1;
  return Array.from({ length }, (_, at) => from + at * step);
}
