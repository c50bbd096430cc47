import { once } from 'node:events';
import type { Command } from 'commander';
import { formatCount } from '../../lib/base/text/units.js';
import { type QueryResult, runQuery, type Value } from '../../lib/results/query.js';
import { loadContext } from '../../lib/site/context.js';
import { note, printTable, toJson } from '../shared/output.js';
import { csvLine } from './parts/csv.js';
import { addCsvFlag, type FormatFlags, write } from './parts/rows.js';

const MAX_TABLE_ROWS = 100_000;

export function define(command: Command): void {
  addCsvFlag(command)
    .argument('<sql>', "DuckDB SQL over the views files (each device's newest snapshot), history and churn")
    .action(async (sql: string, flags: FormatFlags) => {
      await runQuery((await loadContext(flags)).data, sql, flags.json ? streamJson : flags.csv ? streamCsv : showTable);
    });
}

async function streamJson({ columns, batches }: QueryResult): Promise<void> {
  let opening = '[';
  for await (const rows of batches) {
    const objects = rows.map((row) => Object.fromEntries(columns.map((name, at) => [name, row[at]])));
    if (!process.stdout.write(opening + toJson(objects).slice(1, -2))) await once(process.stdout, 'drain');
    opening = ',';
  }
  process.stdout.write(opening === '[' ? '[]\n' : '\n]\n');
}

async function streamCsv({ columns, batches }: QueryResult): Promise<void> {
  const flat = (value: Value): unknown =>
    value !== null && typeof value === 'object' ? toJson(value).replace(/\n */g, '') : value;
  await write(csvLine(columns));
  for await (const rows of batches) await write(rows.map((row) => csvLine(row.map(flat))).join(''));
}

async function showTable({ columns, batches }: QueryResult): Promise<void> {
  const rows: Value[][] = [];
  for await (const batch of batches) if (rows.push(...batch) > MAX_TABLE_ROWS) break;
  const show = (value: Value = null): string =>
    value !== null && typeof value === 'object' ? toJson(value).replace(/\n */g, ' ') : String(value ?? 'NULL');
  const isNumeric = (at: number): boolean => rows.some((row) => ['number', 'bigint'].includes(typeof row[at]));
  await printTable<Value[]>(
    columns.map((title, at) => ({ title, cell: (row) => show(row[at]), align: isNumeric(at) ? 'right' : 'left' })),
    rows.slice(0, MAX_TABLE_ROWS),
  );
  if (rows.length <= MAX_TABLE_ROWS) return;
  note(`warning: the table stops at ${formatCount(MAX_TABLE_ROWS)} rows. --json gives all.`);
  process.exitCode = 2;
}
