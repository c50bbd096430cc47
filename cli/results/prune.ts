import { realpathSync } from 'node:fs';
import type { Command } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { parseDate } from '../../lib/base/text/dates.js';
import { parseDays } from '../../lib/base/text/days.js';
import { counted, formatSize } from '../../lib/base/text/units.js';
import { type PruneItem, type PruneRequest, prune } from '../../lib/results/prune/prune.js';
import { ruleOrNone, siteRule } from '../../lib/results/prune/rule.js';
import { type Context, loadContext } from '../../lib/site/context.js';
import { prepareDataDir } from '../../lib/site/data-dir.js';
import { chooseDevice, devicesWithSnapshots } from '../../lib/store/snapshot/catalog.js';
import { flagValue, wholeNumber } from '../shared/command.js';
import { note, print } from '../shared/output.js';
import { addCsvFlag, type FormatFlags, isTable, type Layout, printRows } from './parts/rows.js';

interface Flags extends FormatFlags {
  device?: string;
  acq?: string;
  keepDaily?: number;
  keepWeekly?: number;
  keepMonthly?: number;
  keepChunks?: number;
  keepListings?: number;
  keepReports?: number;
  apply?: boolean;
}

type Row = PruneItem & { applied: boolean };

const LAYOUT: Layout<Row> = {
  fields: ['device', 'acq', 'kind', 'action', 'applied', 'reason', 'bytes', 'path'],
  table: [
    { title: 'device', cell: (row) => row.device },
    { title: 'acq', cell: (row) => row.acq },
    { title: 'what', cell: (row) => row.kind },
    { title: 'action', cell: (row) => (row.applied ? 'removed' : row.action) },
    { title: 'frees', cell: (row) => (row.action === 'remove' ? formatSize(row.bytes) : ''), align: 'right' },
    { title: 'why', cell: (row) => row.reason },
  ],
  empty: 'There is nothing to prune.',
};

export function define(command: Command): void {
  command
    .option('--device <name>', 'only this device (default: all)')
    .option('--keep-daily <n>', 'keep the newest N snapshots', wholeNumber(1))
    .option('--keep-weekly <n>', 'keep the last snapshot of each of N weeks', wholeNumber(1))
    .option('--keep-monthly <n>', 'keep the last snapshot of each of N months', wholeNumber(1))
    .option(
      '--keep-chunks <age>',
      'keep chunks and flat Parquet this long (default: as their snapshot)',
      flagValue(parseDays),
    )
    .option('--keep-listings <age>', 'keep raw listings this long (default: always)', flagValue(parseSomeDays))
    .option('--keep-reports <age>', 'keep reports this long (default: always)', flagValue(parseSomeDays))
    .option('--acq <date>', 'remove this one snapshot, and apply no rule', flagValue(parseDate))
    .option('--apply', 'remove; without this, only show what would go')
    .addHelpText(
      'after',
      "\nWithout --keep flags, the site file's [retention] is the rule. Churn history always stays.",
    );
  addCsvFlag(command).action(async (flags: Flags) => {
    const context = await loadContext(flags);
    const wanted = chooseWork(context, flags);
    const apply = flags.apply ?? false;
    const data = apply ? await prepareDataDir(context.data) : realpathSync(context.data);
    const rows: Row[] = [];
    for (const { device, what } of wanted) {
      const items = await prune({ data, device, what, apply });
      rows.push(...items.map((item) => ({ ...item, applied: apply && item.action === 'remove' })));
    }
    await printRows(flags, LAYOUT, [rows]);
    (isTable(flags) ? print : note)(conclusion(rows, apply));
  });
}

function parseSomeDays(text: string): number {
  const days = parseDays(text);
  if (days === 0) throw new InputError('It must be a day or more.');
  return days;
}

function chooseWork(context: Context, flags: Flags): Pick<PruneRequest, 'device' | 'what'>[] {
  const given = ruleOrNone({
    daily: flags.keepDaily,
    weekly: flags.keepWeekly,
    monthly: flags.keepMonthly,
    chunk_days: flags.keepChunks,
    listing_days: flags.keepListings,
    report_days: flags.keepReports,
  });
  if (given && flags.acq)
    throw new InputError('--acq removes one snapshot, so it takes no --keep flag. Drop one of them.');
  const known = devicesWithSnapshots(context.data);
  const isAll = (flags.device ?? flags.acq) === undefined && known.length > 0;
  const work = (isAll ? known : [chooseDevice(context, flags.device)]).flatMap((device) => {
    const what = flags.acq ?? given ?? siteRule(context.site, device);
    return what ? [{ device, what }] : [];
  });
  if (work.length > 0) return work;
  throw new InputError(
    'No rule says what to keep, so nothing is removed. Give --keep-daily, --keep-weekly or --keep-monthly, or set [retention] in the site file.',
  );
}

function conclusion(rows: Row[], apply: boolean): string {
  const removed = rows.filter((row) => row.action === 'remove');
  if (removed.length === 0) return 'Nothing to remove.';
  const snapshots = removed.filter((row) => row.kind === 'snapshot').length;
  const what = `${counted(snapshots, 'snapshot')} and ${counted(removed.length - snapshots, 'folder')}`;
  const size = formatSize(removed.reduce((sum, row) => sum + row.bytes, 0));
  return apply
    ? `Removed ${what}, which freed ${size}. The churn history stays.`
    : `This is a preview. --apply would remove ${what}, and free ${size}.`;
}
