import { once } from 'node:events';
import type { Command } from 'commander';
import { counted, formatCount } from '../../lib/base/text/units.js';
import type { Day } from '../../lib/results/history.js';
import { type QueryResult, runQuery, type Value } from '../../lib/results/query.js';
import { VIEWS } from '../../lib/results/query-views.js';
import { loadContext } from '../../lib/site/context.js';
import { chooseDevice } from '../../lib/store/snapshot/catalog.js';
import { note, printTable, toJson } from '../shared/output.js';
import { addChoiceFlags, type ChoiceFlags } from './parts/choose.js';
import { csvLine } from './parts/csv.js';
import { warnOfQuotaHistory, warnOfQuotas } from './parts/quotas.js';
import { addCsvFlag, write } from './parts/rows.js';
import { nameOf, warnAbout } from './parts/source.js';

const MAX_TABLE_ROWS = 100_000;

export function define(command: Command): void {
  const help = {
    device: 'only this device (default: all)',
    acq: 'the day of files and quotas, and the last of the other views',
  };
  addCsvFlag(addChoiceFlags(command, help))
    .argument(
      '<sql>',
      `DuckDB SQL over the views ${Object.keys(VIEWS).join(', ')}; files is each device's newest snapshot`,
    )
    .action(async (sql: string, flags: ChoiceFlags) => {
      const context = await loadContext(flags);
      const device = flags.device === undefined ? undefined : chooseDevice(context, flags.device);
      const show = flags.json ? streamJson : flags.csv ? streamCsv : showTable;
      const answer = (result: QueryResult): Promise<void> => {
        describeSources(context.data, sql, result);
        return show(result);
      };
      await runQuery(context.data, sql, answer, { ...flags, device, site: context.site });
    });
}

/** All of this goes to standard error, since scripts read even the table. */
function describeSources(data: string, sql: string, { sources }: QueryResult): void {
  for (const [view, days] of Object.entries(sources)) {
    const devices = [...new Set(days.map(({ device }) => device))];
    const spans = devices.map((device) => spanOf(days.filter((day) => day.device === device)));
    if (spans.length > 0) note(`${view}: ${spans.join('; ')}`);
  }
  const byName = new Map(
    Object.values(sources).flatMap((days) => days.map((day) => [`${day.device}/${day.acq}`, day])),
  );
  const days = [...byName].sort(([a], [b]) => a.localeCompare(b)).map(([, day]) => day);
  warnAbout(data, days, { usesAccess: /\baccess/i.test(sql) });
  for (const { device, acq } of warnOfQuotas(data, sources.quotas ?? []))
    note(`note: No quotas were read from GPFS for ${device} on ${acq}.`);
  warnOfQuotaHistory(data, sources.quota_history ?? []);
  const rowSources = [...(sources.files ?? []), ...(sources.history ?? [])];
  const hasMoreRows = rowSources.some(({ usage, directories }) => directories > 0 || usage?.extraNames);
  if (hasMoreRows && /\bsum\s*\(\s*(\w+\.)?"?(size|kballoc)\b/i.test(sql))
    note('note: Each hard link and each listed directory is a row, so a sum of rows is more than `ilm du` gives.');
}

function spanOf(days: Day[]): string {
  const [first, last] = [days[0], days.at(-1)] as [Day, Day];
  if (first === last) return `snapshot of ${nameOf(first)}`;
  return `${counted(days.length, 'snapshot')} of ${first.device}, from ${first.acq} to ${last.acq}`;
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
