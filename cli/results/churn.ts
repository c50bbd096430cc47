import { type Command, Option } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { parseDate } from '../../lib/base/text/dates.js';
import { CHURN_COUNTS, sumCounts } from '../../lib/pipeline/churn/counts.js';
import type { Change } from '../../lib/results/changed-files.js';
import { findChurn, type SharedChurnRow } from '../../lib/results/churn.js';
import { NO_TLD } from '../../lib/results/format.js';
import { loadContext } from '../../lib/site/context.js';
import { chooseDevice } from '../../lib/store/snapshot/catalog.js';
import { flagValue } from '../shared/command.js';
import { print, type TableColumn } from '../shared/output.js';
import { addChoiceFlags, type ChoiceFlags, warnAbout } from './parts/choose.js';
import { addCsvFlag, countColumn, isTable, type Layout, printRows, shareColumn, sizeColumn } from './parts/rows.js';

interface Flags extends ChoiceFlags {
  from?: string;
  to?: string;
  daily?: boolean;
  tld?: string;
  bytes?: boolean;
  files?: boolean;
  only?: Change[];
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
    .option('--files', 'list the paths, and what happened to each')
    .option('--only <changes>', `list only some of: ${CHANGES.join(', ')}`, flagValue(parseChanges));
  addCsvFlag(addChoiceFlags(command, 'the same as --to')).action(async (flags: Flags) => {
    const context = await loadContext(flags);
    const query = { ...flags, device: chooseDevice(context, flags.device), to: flags.to ?? flags.acq };
    if (flags.files || flags.only)
      return (await import('./parts/changed-files.js')).printChangedFiles(context.data, query);
    const { rows, days, to } = await findChurn(context.data, query);
    warnAbout(days, ['size', 'modify', 'access']);
    if (isTable(flags) && rows[0])
      print(`Churn of ${query.device} from ${rows[0].prior_log_dt} to ${rows.at(-1)?.log_dt}`);
    const empty = flags.daily
      ? `${query.device} has no churn on these days.`
      : `${query.device} has no snapshot before ${to}, so there is nothing to compare with yet.`;
    await printRows(flags, layoutOf(flags, rows, empty), [rows]);
  });
}

function parseChanges(text: string): Change[] {
  return text.split(',').map((name) => {
    const change = CHANGES.find((each) => each === name.trim().toLowerCase());
    if (change) return change;
    throw new InputError(`"${name}" is not one of ${CHANGES.join(', ')}.`);
  });
}

function layoutOf({ daily, bytes }: Flags, rows: SharedChurnRow[], empty: string): Layout<SharedChurnRow> {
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
    footer: () => (daily ? undefined : totalOf(rows)),
  };
}

function totalOf(rows: SharedChurnRow[]): SharedChurnRow | undefined {
  const [first, second] = rows;
  if (!first || !second) return undefined;
  const counts = sumCounts(rows);
  const paths = rows.reduce((sum, row) => sum + (row.files ?? 0), Number(counts.deleted));
  const share = first.files === null ? null : Number(counts.total) / Math.max(paths, 1);
  return { ...first, ...counts, share, tld: '(total)' };
}
