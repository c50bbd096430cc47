import type { DuckDBConnection } from '@duckdb/node-api';
import type { Scope } from '../sql/compile.js';
import type { Pool } from './pools.js';
import type { Slots } from './slots.js';
import type { Sequence, Step } from './steps.js';

/** What the stages of planning share. The candidates live in DuckDB, which spills them to disk if it must. */
export interface Workspace {
  db: DuckDBConnection;
  /** SQL that can follow FROM and has the columns of a snapshot. Its order settles ties of weight. */
  files: string;
  /** SQL over `files` that gives an index into SINCE. */
  sinceSql?: string;
  /** The scan left some names out on purpose, which counts as excluding them. */
  isFiltered?: boolean;
  scope: Scope;
  steps: Step[];
  sequences: Sequence[];
  pools: Pool[];
  slots: Slots;
  /** Paths and times are kept only for callers that want the files themselves. */
  detail: 'summary' | 'files' | 'show';
  signal?: AbortSignal;
}

/** SQL whose value depends on a candidate's step. */
export function byStep(step: string, steps: Step[], sqlFor: (step: Step) => string): string {
  const values = steps.map(sqlFor);
  if (new Set(values).size === 1) return `(${values[0]})`;
  return `(CASE ${step} ${steps.map(({ index }, at) => `WHEN ${index} THEN ${values[at]}`).join(' ')} END)`;
}

/** The order in which a sequence's candidates are considered, and in which the chosen ones are acted on. */
export function orderSql({ slots }: Workspace, { steps }: Sequence, id: string): string {
  const hasPhases = steps.some(({ phase }) => phase !== steps[0]?.phase);
  return `${hasPhases ? `${byStep(slots.stepSql, steps, ({ phase }) => String(phase))}, ` : ''}weight DESC NULLS LAST, ${id}`;
}
