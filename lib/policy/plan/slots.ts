import type { Pool } from './pools.js';
import type { Step } from './steps.js';

const STATES = ['resident', 'premigrated', 'migrated'] as const;

/**
 * Of a file's names, one stands for its content. It is `kept` if deleting leaves another name behind, `excluded` if
 * another name is, and `unseen` if it has a name that the rules could not be tried on.
 */
export const LINKS = ['whole', 'kept', 'repeat', 'excluded', 'unseen'] as const;

/** What the audit log says of a file since the snapshot. */
export const SINCE = ['nothing', 'moved', 'changed'] as const;

/** All that choosing needs to know of a candidate besides its size, packed into one small number. */
export interface Slot {
  step: Step;
  pool: Pool;
  since: (typeof SINCE)[number];
  state: (typeof STATES)[number];
  link: (typeof LINKS)[number];
}

const STATE_SQL = "CASE WHEN contains(misc, 'V') THEN 2 WHEN contains(misc, 'M') THEN 1 ELSE 0 END";

export const LINK_SQL = `slot % ${LINKS.length}`;
export const SLOT_STATE_SQL = `slot // ${LINKS.length} % ${STATES.length}`;

export class Slots {
  private readonly unpacked: Map<number, Slot> = new Map();

  constructor(
    private readonly steps: Step[],
    private readonly pools: Pool[],
  ) {}

  packSql(step: string, pool: string, since: string): string {
    const place = `((${step} * ${this.pools.length} + ${pool}) * ${SINCE.length} + ${since})`;
    return `CAST((${place} * ${STATES.length} + ${STATE_SQL}) * ${LINKS.length} AS INTEGER)`;
  }

  get stepSql(): string {
    return `slot // ${Math.max(this.pools.length, 1) * SINCE.length * STATES.length * LINKS.length}`;
  }

  unpack(number: number): Slot {
    let slot = this.unpacked.get(number);
    if (slot) return slot;
    let rest = number;
    const take = <T>(choices: readonly T[]): T => {
      const choice = choices[rest % choices.length] as T;
      rest = Math.floor(rest / choices.length);
      return choice;
    };
    slot = {
      link: take(LINKS),
      state: take(STATES),
      since: take(SINCE),
      pool: take(this.pools),
      step: take(this.steps),
    };
    this.unpacked.set(number, slot);
    return slot;
  }
}

/** Whether acting on the candidate takes its allocation out of its pool. */
export function leavesPool({ step, state, link }: Slot): boolean {
  // A premigrated file's content is on disk already, so recalling it moves none.
  if (step.action === 'recall' && state !== 'migrated') return false;
  return link === 'whole' && !(step.action === 'migrate' && state === 'migrated');
}
