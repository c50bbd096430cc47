// The second phase of mmapplypolicy: candidates are taken one by one, heaviest first, while the pools fill and drain.
import type { Pool } from './pools.js';
import { leavesPool, type Slot } from './slots.js';
import type { Step } from './steps.js';
import { ACTIONS } from './types.js';

/** Why a candidate is passed over. The first is the usual one, and is not stored. */
const PASSES = [
  'low mark',
  'excluded',
  'no room',
  'in place',
  'has copy',
  'other name',
  'excluded name',
  'unseen name',
  'moved since',
  'changed since',
] as const;

export const OUTCOMES = [...PASSES, ...ACTIONS] as const;
export type Outcome = (typeof OUTCOMES)[number];
export type Pass = (typeof PASSES)[number];

export const IS_CHOSEN_SQL = `outcome >= ${PASSES.length}`;

export function isPass(outcome: Outcome): outcome is Pass {
  return OUTCOMES.indexOf(outcome) < PASSES.length;
}

/** Marks of 0, and of 100 or more, mean all files and none, whatever the size of the pool. */
export function needsPoolSize(mark: number | undefined): boolean {
  return mark !== undefined && mark > 0 && mark < 100;
}

/** A rule that spreads a group's files over the group anew. */
export function isRepack({ step, pool }: Slot): boolean {
  return step.phase === 2 && step.low === undefined && step.targets.some((target) => target.pool === pool.name);
}

interface Level extends Pool {
  premigratedKb: number;
}

export class Chooser {
  /** The index of the pool that takes the file just decided on, or -1. */
  target: number = -1;
  private readonly levels: Level[];
  private readonly byName: Map<string, Level>;

  constructor(pools: Pool[]) {
    this.levels = pools.map((pool) => ({ ...pool, premigratedKb: 0 }));
    this.byName = new Map(this.levels.map((level) => [level.name, level]));
  }

  /** Takes the files of a repack out of their pool, so that the heaviest can have their place. */
  lift({ pool }: Slot, kb: number): void {
    this.levelOf(pool.name).usedKb -= kb;
  }

  decide(slot: Slot, cost: number): Outcome {
    const { step } = slot;
    const { action } = step;
    this.target = -1;
    if (action === 'exclude') return 'excluded';
    const pass = passOf(slot);
    if (pass) return pass;
    const source = this.levelOf(slot.pool.name);
    const kb = leavesPool(slot) ? cost : 0;
    if (!isAbove(source, source.usedKb, step.low)) return premigrate(slot, source, kb);
    if (step.targets.length > 0) return this.place(slot, source, kb);
    if (action !== 'compress' && action !== 'move') source.usedKb -= kb;
    return action;
  }

  private place(slot: Slot, source: Level, kb: number): Outcome {
    const { step } = slot;
    const isLifted = isRepack(slot) && step.action === 'move';
    const isInPlace = (level: Level): boolean => level === source && step.action === 'move';
    const found = step.targets.find(({ pool, limit }) => {
      const level = this.levelOf(pool);
      const needsNoRoom = (isInPlace(level) && !isLifted) || (step.action === 'recall' && slot.state !== 'migrated');
      return needsNoRoom || !level.sizeKb || (level.usedKb + kb) * 100 <= limit * level.sizeKb;
    });
    const sink = found ? this.levelOf(found.pool) : source;
    if (isLifted) source.usedKb += kb;
    if (!found) return 'no room';
    if (isInPlace(sink)) return stay(step);
    if (step.action === 'move') source.usedKb -= kb;
    sink.usedKb += kb;
    this.target = this.levels.indexOf(sink);
    return step.action === 'recall' ? 'recall' : 'move';
  }

  private levelOf(name: string): Level {
    return this.byName.get(name) as Level;
  }
}

/** Why a candidate stays, however full the pools are. */
function passOf({ step: { action }, link, since, state }: Slot): Pass | undefined {
  if (link === 'repeat' && action !== 'delete' && action !== 'list') return 'other name';
  if (link === 'excluded') return 'excluded name';
  if (link === 'unseen') return 'unseen name';
  if (action !== 'migrate') return undefined;
  if (since === 'changed') return 'changed since';
  return since === 'moved' && state === 'migrated' ? 'moved since' : undefined;
}

function isAbove({ sizeKb = 0 }: Pool, kb: number, mark: number | undefined): boolean {
  return needsPoolSize(mark) ? kb * 100 > (mark ?? 0) * sizeKb : (mark ?? 0) < 100;
}

/** Below the low mark, files are copied until freeing them all would bring the pool to the third mark. */
function premigrate({ step, state }: Slot, source: Level, kb: number): Outcome {
  if (step.premigrate === undefined || !isAbove(source, source.usedKb - source.premigratedKb, step.premigrate))
    return 'low mark';
  source.premigratedKb += kb;
  return state === 'resident' ? 'premigrate' : 'has copy';
}

function stay({ rule }: Step): Outcome {
  return rule.compress ? 'compress' : rule.replicate ? 'move' : 'in place';
}
