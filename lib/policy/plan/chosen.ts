import type { DuckDBBlobValue, DuckDBDataChunk } from '@duckdb/node-api';
import { queryRows } from '../../base/duckdb.js';
import { textToBytes } from '../sql/odd-bytes.js';
import { IS_CHOSEN_SQL, OUTCOMES } from './chooser.js';
import { decided } from './decide.js';
import { externalOf, type Step } from './steps.js';
import type { Action, ChosenFile } from './types.js';
import { byStep, type Workspace } from './workspace.js';

export interface ChosenFilter {
  actions?: readonly Action[];
  /** Indexes into the summary's `rules`. */
  rules?: readonly number[];
  /** Gives a path only for the first rule that chose it, though it may be in several lists. */
  once?: boolean;
}

const ORDER = 'sequence, phase, weight DESC NULLS LAST, id';

/** A SELECT of the chosen files of all sequences, in no order. Undefined if no rule passes the filter. */
export function chosenSql({ sequences, slots }: Workspace, { actions, rules, once }: ChosenFilter): string | undefined {
  const isWanted = ({ index }: Step): boolean => rules?.includes(index) ?? true;
  const tests = [
    IS_CHOSEN_SQL,
    ...(actions ? [`list_contains([${actions.map((action) => OUTCOMES.indexOf(action))}], outcome)`] : []),
    ...(rules ? [`list_contains([${rules}], ${slots.stepSql})`] : []),
  ];
  const selects = sequences
    .filter(({ steps }) => steps.some(isWanted))
    .map((sequence, at) => {
      const phase = byStep(slots.stepSql, sequence.steps, (step) => String(step.phase));
      return `SELECT *, ${at} AS sequence, ${phase} AS phase FROM ${decided(sequence)} WHERE ${tests.join(' AND ')}`;
    });
  if (selects.length < 2 || !once) return selects.join(' UNION ALL ') || undefined;
  return `SELECT * FROM (${selects.join(' UNION ALL ')}) QUALIFY row_number() OVER (PARTITION BY path, path_bytes ORDER BY sequence) = 1`;
}

/** The chosen files in the order of choosing, a few thousand at a time. No other query may run meanwhile. */
export async function* chosenFiles(workspace: Workspace, filter: ChosenFilter): AsyncGenerator<ChosenFile[]> {
  const { db, detail, signal } = workspace;
  if (detail === 'summary') throw new Error('The plan was made without its files.');
  const select = chosenSql(workspace, filter);
  if (select === undefined) return;
  const [expected] = await queryRows<{ rows: number }>(db, `SELECT count(*)::DOUBLE AS rows FROM (${select})`);
  const result = await db.stream(`
    SELECT coalesce(path_bytes, encode(path)), outcome, slot, inode, generation, size, kballoc,
           epoch_us(access), epoch_us(modify), epoch_us(change), ${detail === 'show' ? "coalesce(shown::VARCHAR, '')" : 'NULL::VARCHAR'}, names
    FROM (${select}) ORDER BY ${ORDER}`);
  let rows = 0;
  for await (const chunk of result) {
    signal?.throwIfAborted();
    rows += chunk.rowCount;
    yield toFiles(chunk, workspace);
  }
  signal?.throwIfAborted();
  // A stream that fails just ends, and a part of the list must not pass for the whole.
  if (rows !== expected?.rows)
    throw new Error(`Only ${rows} of ${expected?.rows} chosen files could be read. Check free space and memory.`);
}

function toFiles(chunk: DuckDBDataChunk, { slots, steps }: Workspace): ChosenFile[] {
  const externals = steps.map(externalOf);
  return chunk.getRows().map((row) => {
    const { bytes } = row[0] as DuckDBBlobValue;
    const { step, state, since } = slots.unpack(row[2] as number);
    const rule = step.index;
    const names = row[11] as number;
    const number = (column: number): bigint | null => row[column] as bigint | null;
    return {
      path: Buffer.from(bytes),
      action: OUTCOMES[row[1] as number] as Action,
      rule,
      external: externals[rule] ?? null,
      inode: number(3),
      generation: number(4),
      size: number(5),
      kballoc: number(6),
      access: number(7),
      modify: number(8),
      change: number(9),
      names: names > 1 ? names : undefined,
      state: state === 'resident' ? undefined : state,
      isMovedSince: since === 'moved' || undefined,
      show: row[10] === null ? undefined : textToBytes(row[10] as string),
    };
  });
}
