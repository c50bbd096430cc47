import { BIGINT, type DuckDBAppender, type DuckDBConnection, DuckDBDataChunk, INTEGER } from '@duckdb/node-api';
import { queryRows } from '../../base/duckdb.js';
import { fail } from '../source/diagnostic.js';
import { Chooser, isRepack, needsPoolSize, OUTCOMES } from './chooser.js';
import type { Pool } from './pools.js';
import type { Slot } from './slots.js';
import type { Sequence } from './steps.js';
import { orderSql, type Workspace } from './workspace.js';

const PAGE_ROWS = 1 << 20;

/** The name of the view that adds `id`, `outcome` and `target` to a sequence's candidates. */
export function decided({ table }: Sequence): string {
  return `${table}_decided`;
}

export async function decide(workspace: Workspace, sequence: Sequence): Promise<void> {
  const { db, slots, pools } = workspace;
  const { table } = sequence;
  const totals = await queryRows<{ slot: number; kb: number }>(
    db,
    `SELECT slot, sum(cost) AS kb FROM ${table} GROUP BY slot ORDER BY slot`,
  );
  const isBounded = totals.map(({ slot }) => dependsOnOccupancy(slots.unpack(slot), pools)).includes(true);
  await db.run(`CREATE OR REPLACE TEMP TABLE ${table}_outcomes (key BIGINT, outcome INTEGER, target INTEGER)`);
  const appender = await db.createAppender(`${table}_outcomes`);
  const chooser = new Chooser(pools);
  try {
    for (const { slot: number, kb } of totals) {
      const slot = slots.unpack(number);
      if (isRepack(slot) && slot.step.action === 'move' && slot.link === 'whole') chooser.lift(slot, kb);
    }
    // If nothing depends on how full a pool is, all the files of a slot fare alike and need no sorting.
    const source = isBounded
      ? `SELECT rowid AS key, slot, cost FROM ${table} ORDER BY ${orderSql(workspace, sequence, 'rowid')}`
      : `SELECT unnest([${totals.map(({ slot }) => slot)}]::INTEGER[]) AS slot, slot::BIGINT AS key, 0::DOUBLE AS cost`;
    for await (const chunk of inPages(db, source)) decideChunk(chunk, workspace, chooser, appender);
  } finally {
    appender.closeSync();
  }
  await db.run(`CREATE OR REPLACE TEMP VIEW ${decided(sequence)} AS
    SELECT c.*, c.rowid AS id, coalesce(outcome, 0) AS outcome, coalesce(target, -1) AS target
    FROM ${table} AS c LEFT JOIN ${table}_outcomes ON key = ${isBounded ? 'c.rowid' : 'c.slot'}`);
}

/** Fails if it does and the size of the pool is not known. */
function dependsOnOccupancy({ step, pool }: Slot, pools: Pool[]): boolean {
  const need = (name: string, clause: string): never =>
    fail(
      step.rule.at,
      `The rule ${step.rule.name} has a ${clause}, but the size of the pool '${name}' is not known.`,
      `Pass --pool-size ${name}=SIZE, or set size under [pools.${name}] in the site file.`,
      'pool-size',
    );
  const hasMark = needsPoolSize(step.low) || needsPoolSize(step.premigrate);
  if ((hasMark || step.high) && !pool.sizeKb) need(pool.name, 'THRESHOLD');
  const limited = step.targets.filter((target) => {
    const isKnown = pools.some(({ name, sizeKb }) => name === target.pool && sizeKb);
    return isKnown || (target.isLimitStated && need(target.pool, 'LIMIT'));
  });
  return hasMark || limited.length > 0;
}

/** A streamed result ends when its connection writes, so the rows are stored and read a page at a time. */
async function* inPages(db: DuckDBConnection, select: string): AsyncGenerator<DuckDBDataChunk> {
  await db.run(`CREATE OR REPLACE TEMP TABLE queue AS ${select}`);
  for (let start = 0, rows = PAGE_ROWS; rows === PAGE_ROWS; start += PAGE_ROWS) {
    const page = await db.run(
      `SELECT key, slot, cost FROM queue WHERE rowid >= ${start} AND rowid < ${start + PAGE_ROWS}`,
    );
    rows = page.rowCount;
    for (let index = 0; index < page.chunkCount; index++) yield page.getChunk(index);
  }
  await db.run('DROP TABLE queue');
}

function decideChunk(chunk: DuckDBDataChunk, { slots }: Workspace, chooser: Chooser, appender: DuckDBAppender): void {
  const keys = chunk.getColumnVector(0);
  const numbers = chunk.getColumnVector(1);
  const costs = chunk.getColumnVector(2);
  const columns: [bigint[], number[], number[]] = [[], [], []];
  for (let row = 0, count = chunk.rowCount; row < count; row++) {
    const outcome = OUTCOMES.indexOf(
      chooser.decide(slots.unpack(numbers.getItem(row) as number), costs.getItem(row) as number),
    );
    if (outcome === 0) continue;
    columns[0].push(keys.getItem(row) as bigint);
    columns[1].push(outcome);
    columns[2].push(chooser.target);
  }
  if (columns[0].length === 0) return;
  const outcomes = DuckDBDataChunk.create([BIGINT, INTEGER, INTEGER]);
  outcomes.setColumns(columns);
  appender.appendDataChunk(outcomes);
}
