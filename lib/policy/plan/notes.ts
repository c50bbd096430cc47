import { counted } from '../../base/text/units.js';
import type { Attribute } from '../../store/snapshot/columns.js';
import { partsOf } from '../typing/expr.js';
import { expressionsOf } from '../typing/type-rule.js';
import { needsPoolSize, type Pass } from './chooser.js';
import { isBelow, percentFull } from './pools.js';
import type { Step } from './steps.js';
import type { Tally } from './summary.js';
import type { PoolSummary } from './types.js';
import type { Workspace } from './workspace.js';

/** Rounds down, so that a pool just under a mark is not shown as being on it. */
export function formatPercent(percent: number): string {
  return `${(Math.floor(percent * 10 + 1e-9) / 10).toFixed(1)}%`;
}

const PASSED_OVER: Partial<Record<Pass, string>> = {
  'no room': 'for which the target pool has no room under its limit',
  'has copy': 'that already have an external copy',
  'excluded name': 'with another name that is excluded',
  'unseen name': 'with another name that was not scanned and may be excluded',
  'moved since': 'migrated since the snapshot',
  'changed since': 'that an earlier plan found changed, read or gone since the snapshot',
};

/** Whatever explains a figure that would otherwise surprise. */
export function planNotes(workspace: Workspace, tallies: Tally[], pools: PoolSummary[]): string[] {
  const ofStep = (step: Step): string[] => {
    const own = tallies.filter(({ slot }) => slot.step === step);
    return [
      ...poolNotes(step, workspace),
      ...shortfalls(step, own, pools),
      ...passNotes(step, own),
      ...hashNotes(step),
    ];
  };
  return [...missingColumns(workspace), ...workspace.steps.flatMap(ofStep)];
}

function missingColumns({ scope, steps, pools }: Workspace): string[] {
  const lacks = (...columns: Attribute[]): boolean => !columns.some((column) => scope.attributes.includes(column));
  const does = (action: Step['action']): boolean => steps.some((step) => step.action === action);
  const notes = [
    lacks('size') && 'size, so bytes are not known',
    lacks('kballoc') && 'kballoc, so the space freed is not known',
    lacks('pool') && "pool, so every file counts as being in the pool 'system'",
    lacks('mode', 'misc') && 'mode or misc, so every entry counts as a regular file',
    lacks('misc') && does('migrate') && 'misc, so every file counts as resident',
    lacks('nlink') && does('delete') && 'nlink, so a deleted file counts as freed even if another hard link keeps it',
  ];
  return pools.some((pool) => pool.holdsFiles)
    ? notes.flatMap((note) => (note ? `The snapshot has no column ${note}.` : []))
    : [];
}

function poolNotes({ rule, from, high = 0, targets }: Step, { pools }: Workspace): string[] {
  const sources = pools.filter(({ name, holdsFiles }) => holdsFiles && (!Array.isArray(from) || from.includes(name)));
  const unsized = targets.filter((target) => !pools.some(({ name, sizeKb }) => name === target.pool && sizeKb));
  return [
    ...(Array.isArray(from) && sources.length === 0
      ? [`No file is in the pool '${rule.fromPool?.text}', which the rule ${rule.name} takes from.`]
      : []),
    ...sources
      .filter((pool) => isBelow(pool, high))
      .map((pool) => {
        const percent = formatPercent(percentFull(pool.usedKb, pool) ?? 0);
        return `The pool '${pool.name}' is ${percent} full, below the ${high}% at which the rule ${rule.name} starts.`;
      }),
    ...unsized.map(
      ({ pool }) => `The size of the pool '${pool}' is not known, so the rule ${rule.name} takes it to have room.`,
    ),
  ];
}

function shortfalls({ rule, low, action }: Step, own: Tally[], pools: PoolSummary[]): string[] {
  if (!needsPoolSize(low) || action === 'list') return [];
  const drained = (name: string): boolean => {
    const here = own.filter(({ slot }) => slot.pool.name === name);
    return here.length > 0 && here.every(({ outcome }) => outcome !== 'low mark' && outcome !== 'no room');
  };
  return pools
    .filter(({ name, percentAfter }) => (percentAfter ?? 0) > (low ?? 0) && drained(name))
    .map(({ name }) => `The rule ${rule.name} runs out of files before the pool '${name}' is down to ${low}%.`);
}

function passNotes({ rule }: Step, own: Tally[]): string[] {
  return Object.entries(PASSED_OVER).flatMap(([pass, cause]) => {
    const files = own.reduce((sum, { outcome, files }) => sum + (outcome === pass ? files : 0), 0);
    return files > 0 ? [`The rule ${rule.name} passes over ${counted(files, 'file')} ${cause}.`] : [];
  });
}

function hashNotes({ rule }: Step): string[] {
  const parts = expressionsOf(rule).flatMap((expr) => partsOf(expr));
  return parts.some((part) => part.kind === 'call' && part.name === 'HASHTOFLOAT')
    ? [`HashToFloat has other values here than in GPFS, so there the rule ${rule.name} may take other files.`]
    : [];
}
