// Prints rows as a table, JSON or CSV, a batch at a time.
import { once } from 'node:events';
import { type Command, Option } from 'commander';
import { formatCount, formatSize } from '../../../lib/base/text/units.js';
import type { Batches } from '../../../lib/results/analysis.js';
import { formatShare } from '../../../lib/results/format.js';
import type { CommonFlags } from '../../shared/command.js';
import { print, printTable, type TableColumn, toJson } from '../../shared/output.js';
import { csvLine } from './csv.js';

export interface FormatFlags extends CommonFlags {
  csv?: boolean;
}

export interface Layout<Row> {
  /** The columns of CSV. JSON has whole rows. */
  fields: readonly (keyof Row & string)[];
  table: TableColumn<Row>[];
  /** What stands in place of a table without rows. */
  empty: string;
  /** A last row for the table alone. It is asked for after the others have been seen. */
  footer?(): Row | undefined;
}

/** A longer table repeats its header, since each block has its own widths. */
const TABLE_BLOCK_ROWS = 10_000;

export function addCsvFlag(command: Command): Command {
  return command.addOption(new Option('--csv', 'print the result as CSV').conflicts('json'));
}

export function isTable(flags: FormatFlags): boolean {
  return !flags.json && !flags.csv;
}

export async function printRows<Row>(flags: FormatFlags, layout: Layout<Row>, batches: Batches<Row>): Promise<void> {
  if (flags.json) return printJsonRows(batches);
  if (!flags.csv) return printBlocks(layout, batches);
  // The header waits for the first batch, so that a query that fails prints nothing.
  let header = csvLine([...layout.fields]);
  for await (const rows of batches) {
    await write(header + rows.map((row) => csvLine(layout.fields.map((name) => row[name]))).join(''));
    header = '';
  }
  await write(header);
}

async function printJsonRows<Row>(batches: Batches<Row>): Promise<void> {
  let opening = '[';
  for await (const rows of batches) {
    if (rows.length === 0) continue;
    await write(opening + toJson(rows).slice(1, -2));
    opening = ',';
  }
  await write(opening === '[' ? '[]\n' : '\n]\n');
}

async function printBlocks<Row>({ table, empty, footer }: Layout<Row>, batches: Batches<Row>): Promise<void> {
  let block: Row[] = [];
  for await (const rows of batches) {
    if (block.length >= TABLE_BLOCK_ROWS) {
      await printTable(table, block);
      if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain');
      block = [];
    }
    block = block.concat(rows);
  }
  if (block.length === 0) return print(empty);
  await printTable(table, block.concat(footer?.() ?? []));
}

export async function write(text: string): Promise<void> {
  if (!process.stdout.write(text)) await once(process.stdout, 'drain');
}

type Amount = number | bigint | null | undefined;
type ColumnMaker = <Row>(title: string, get: (row: Row) => Amount) => TableColumn<Row>;

function amounts(format: (amount: number | bigint) => string): ColumnMaker {
  return (title, get) => ({
    title,
    align: 'right',
    cell: (row) => {
      const amount = get(row);
      return amount === null || amount === undefined ? '-' : format(amount);
    },
  });
}

export const countColumn: ColumnMaker = amounts(formatCount);
export const sizeColumn: ColumnMaker = amounts(formatSize);
export const shareColumn: ColumnMaker = amounts((share) => formatShare(Number(share)));

export function ownerColumn<Row extends { owner: string | null; uid: bigint | null }>(): TableColumn<Row> {
  return { title: 'owner', cell: (row) => String(row.owner ?? row.uid ?? '-') };
}
