import { availableParallelism, totalmem } from 'node:os';
import { InputError } from '../errors.js';
import { formatSize } from '../text/units.js';

export interface Budget {
  threads: number;
  /** The bytes that one thread may use for rows. */
  threadMemory: number;
  /** DuckDB's share, for reports and plans. It is set aside because threads keep the memory that they have used. */
  queryMemory: number;
}

export interface Limits {
  memory?: number;
  threads?: number;
}

const MIB = 2 ** 20;
/** The command, its Temporal workers and the embedded server. */
const FIXED_BYTES = 500 * MIB;
/** DuckDB's code, and what it takes beyond the limit that it is given. */
const QUERY_BYTES = 124 * MIB;
const MIN_QUERY_MEMORY = 256 * MIB;
/** A thread's heap, tables and buffers. */
const THREAD_BYTES = 96 * MIB;
const MAX_ROW_MEMORY = 640 * MIB;
/** Another thread is worth having only with this much for rows. */
const USEFUL_ROW_MEMORY = 64 * MIB;
export const MIN_MEMORY = 1024 * MIB;

/** Splits a memory cap among threads, and uses fewer threads where the cap is tight. */
export function planBudget(limits: Limits = {}): Budget {
  if (limits.memory !== undefined && limits.memory < MIN_MEMORY) {
    throw new InputError(
      `${formatSize(limits.memory)} of memory is too little. Give at least ${formatSize(MIN_MEMORY)}.`,
    );
  }
  const available = Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY);
  const shared = Math.max(limits.memory ?? available / 2, MIN_MEMORY) - FIXED_BYTES - QUERY_BYTES;
  const queryMemory = Math.max(Math.floor(shared / 3), MIN_QUERY_MEMORY);
  const spare = shared - queryMemory;
  const affordable = Math.max(1, Math.floor(spare / (THREAD_BYTES + USEFUL_ROW_MEMORY)));
  const threads = Math.min(limits.threads ?? availableParallelism(), affordable);
  // Sorting and merging need up to a quarter again on top of the rows.
  const rows = Math.floor((spare / threads - THREAD_BYTES) / 1.25);
  return { threads, threadMemory: Math.min(rows, MAX_ROW_MEMORY), queryMemory };
}
