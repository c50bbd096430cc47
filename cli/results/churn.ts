import { type Command, Option } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { parseDate } from '../../lib/base/text/dates.js';
import { formatCount } from '../../lib/base/text/units.js';
import { CHURN_COUNTS, sumCounts } from '../../lib/pipeline/churn/counts.js';
import type { Change } from '../../lib/results/changed-files.js';
import { CHURN_ORDERS, type ChurnOrder, findChurn, rankChurn, type SharedChurnRow } from '../../lib/results/churn.js';
import { NO_TLD } from '../../lib/results/format.js';
import { loadContext } from '../../lib/site/context.js';
import { chooseDevice } from '../../lib/store/snapshot/catalog.js';
import { flagValue, wholeNumber } from '../shared/command.js';
import type { TableColumn } from '../shared/output.js';
import { addChoiceFlags, type ChoiceFlags } from './parts/choose.js';
import { addCsvFlag, countColumn, isTable, type Layout, printRows, shareColumn, sizeColumn } from './parts/rows.js';
import { printHeading, warnAbout } from './parts/source.js';

interface Flags extends ChoiceFlags {
  from?: string;
  to?: string;
  daily?: boolean;
  tld?: string;
  bytes?: boolean;
  files?: boolean;
  only?: Change[];
  sort?: ChurnOrder;
  top?: number;
}

const CHANGES: Change[] = ['created', 'deleted', 'modified', 'accessed', 'metadata_changed'];
const COUNTS = ['created', 'deleted', 'modified', 'total', 'share', 'accessed', 'metadata_changed', 'moved'] as const;
const SIZES = CHURN_COUNTS.filter((name) => name.includes('_bytes'));

export function define(command: Command): void {
  const date = flagValue(parseDate);
  command
    .option('--from <date>', 'the earlier snapshot (default: the one before)', date)
    .addOption(new Option('--to <date>', 'the later snapshot (default: the newest)').argParser(date).conflicts('acq'))
    .addOption(new Option('--daily', 'show every day from --from to --to (default: all)').conflicts(['files', 'only']))
    .option('--tld <name>', 'only this tld')
    .option('--bytes', 'show sizes in the table, not counts')
    .addOption(
      new Option('--sort <by>', 'default: total, or bytes with --bytes; name in JSON and CSV without --top')
        .choices(CHURN_ORDERS)
        .conflicts(['files', 'only']),
    )
    .option('--top <n>', 'only the busiest tlds (of each day, with --daily), or the largest --files', wholeNumber(1))
    .option('--files', 'list the paths, and what happened to each')
    .option('--only <changes>', `list only some of: ${CHANGES.join(', ')}`, flagValue(parseChanges));
  addCsvFlag(addChoiceFlags(command, { acq: 'the same as --to' })).action(async (flags: Flags) => {
    const context = await loadContext(flags);
    const query = { ...flags, device: chooseDevice(context, flags.device), to: flags.to ?? flags.acq };
    if (flags.files || flags.only)
      return (await import('./parts/changed-files.js')).printChangedFiles(context.data, query);
    const { rows, days, to } = await findChurn(context.data, query);
    warnAbout(context.data, days, { wanted: ['size', 'modify', 'access'], usesAccess: true });
    if (rows[0]) printHeading(flags, `Churn of ${query.device} from ${rows[0].prior_log_dt} to ${rows.at(-1)?.log_dt}`);
    const empty = flags.daily
      ? `${query.device} has no churn on these days.`
      : `${query.device} has no snapshot before ${to}, so there is nothing to compare with yet.`;
    await printRows(flags, layoutOf(flags, rows, empty), [rankChurn(rows, orderOf(flags), flags.top)]);
  });
}

/** Programs may rely on the order of names in JSON and CSV. */
function orderOf(flags: Flags): ChurnOrder {
  if (flags.sort) return flags.sort;
  if (!isTable(flags) && flags.top === undefined) return 'name';
  return flags.bytes ? 'bytes' : 'total';
}

function parseChanges(text: string): Change[] {
  return text.split(',').map((name) => {
    const change = CHANGES.find((each) => each === name.trim().toLowerCase());
    if (change) return change;
    throw new InputError(`"${name}" is not one of ${CHANGES.join(', ')}.`);
  });
}

function layoutOf({ daily, bytes, top }: Flags, rows: SharedChurnRow[], empty: string): Layout<SharedChurnRow> {
  const amounts: TableColumn<SharedChurnRow>[] = bytes
    ? SIZES.map((name) => sizeColumn(name.replace('_bytes', ''), (row) => row[name]))
    : COUNTS.map((name) => (name === 'share' ? shareColumn : countColumn)(name, (row) => row[name]));
  const days = (['prior_log_dt', 'log_dt'] as const).map(
    (name, at): TableColumn<SharedChurnRow> => ({ title: at === 0 ? 'from' : 'to', cell: (row) => row[name] }),
  );
  return {
    fields: ['device', 'tld', 'log_dt', 'prior_log_dt', ...CHURN_COUNTS, 'files', 'share'],
    table: [...(daily ? days : []), ...amounts, { title: 'tld', cell: (row) => row.tld ?? NO_TLD }],
    empty,
    footer: () => (daily ? undefined : totalOf(rows, top)),
  };
}

function totalOf(rows: SharedChurnRow[], top: number = rows.length): SharedChurnRow | undefined {
  const [first, second] = rows;
  if (!first || !second) return undefined;
  const counts = sumCounts(rows);
  const paths = rows.reduce((sum, row) => sum + (row.files ?? 0), Number(counts.deleted));
  const share = first.files === null ? null : Number(counts.total) / Math.max(paths, 1);
  return {
    ...first,
    ...counts,
    share,
    tld: top < rows.length ? `(total of all ${formatCount(rows.length)})` : '(total)',
  };
}
