import { availableParallelism, tmpdir, totalmem } from 'node:os';
import { type DuckDBConnection, type DuckDBResult, ResultReturnType } from '@duckdb/node-api';
import { type DuckDbLimits, withDuckDb } from './duckdb.js';
import { InputError } from './errors.js';
import { formatSize } from './text/units.js';
import type { Pulse } from './threads/task.js';

export interface AnalysisLimits extends DuckDbLimits {
  /** Is kept going while DuckDB computes on threads of its own, and interrupts it when the work is cancelled. */
  pulse?: Pulse;
}

type Use<T> = (db: DuckDBConnection) => Promise<T>;

const MIB = 2 ** 20;
/** With less than this for each of its threads, DuckDB cannot spill. */
const THREAD_MEMORY = 192 * MIB;
const DEFAULT_MEMORY = 4096 * MIB;
const PULSE_MS = 250;

/** A database that stays within a memory limit. */
export async function withAnalysis<T>(limits: AnalysisLimits, use: Use<T>): Promise<T> {
  const { pulse, spillDir } = limits;
  const available = Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY);
  const memory = Math.max(limits.memory ?? Math.min(available / 2, DEFAULT_MEMORY), THREAD_MEMORY);
  const threads = Math.min(limits.threads ?? availableParallelism(), Math.floor(memory / THREAD_MEMORY));
  try {
    return await withDuckDb((db) => (pulse ? withPulse(db, pulse, use) : use(db)), { memory, threads, spillDir });
  } catch (cause) {
    if (!(cause instanceof Error && cause.message.startsWith('Out of Memory'))) throw cause;
    throw new InputError(
      `The query needs more than ${formatSize(memory)} of memory, or more room in ${spillDir ?? tmpdir()}. Raise --memory, or set TMPDIR to a larger disk.`,
      { cause },
    );
  }
}

function withPulse<T>(db: DuckDBConnection, pulse: Pulse, use: Use<T>): Promise<T> {
  const timer = setInterval(() => {
    try {
      pulse.advance();
    } catch {
      db.interrupt();
    }
  }, PULSE_MS);
  return use(db).finally(() => clearInterval(timer));
}

/** Call this after a stream's last row. A query that fails midway only seems to end, and DuckDB keeps the cause to itself. */
export function requireWholeStream(result: DuckDBResult): void {
  if (result.returnType !== ResultReturnType.INVALID) return;
  throw new Error(
    'The query failed after its first rows, so its result is incomplete. A value may not convert, a file may be damaged or gone, or memory may have run out.',
  );
}
