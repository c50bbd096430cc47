import { type Command, Option } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { parseAge } from '../../lib/base/text/days.js';
import { parseSize } from '../../lib/base/text/units.js';
import { withAnalysis } from '../../lib/results/analysis.js';
import { CLOCKS } from '../../lib/results/classes.js';
import { diskUsage, GROUPINGS, type Grouping, type UsageOptions, type UsageRow } from '../../lib/results/du.js';
import { NO_TLD } from '../../lib/results/format.js';
import { requireFiles, scopeOf } from '../../lib/results/scope.js';
import { loadContext } from '../../lib/site/context.js';
import { flagValue, wholeNumber } from '../shared/command.js';
import { addChoiceFlags, type ChoiceFlags, choosePlace, warnAbout } from './parts/choose.js';
import { addCsvFlag, countColumn, type Layout, printRows, sizeColumn } from './parts/rows.js';

interface Flags extends ChoiceFlags, Partial<UsageOptions> {
  tld?: string;
}

const NUMBER_FIELDS: Partial<Record<Grouping, keyof UsageRow>> = {
  directory: 'depth',
  owner: 'uid',
  group: 'gid',
  age: 'min_days',
  size: 'min_bytes',
};

const NULL_LABELS: Partial<Record<Grouping, string>> = { tld: NO_TLD, extension: '(none)' };

export function define(command: Command): void {
  const [age, size] = [flagValue(parseAge), flagValue(parseSize)];
  command
    .argument('[path]', 'only what lies below this directory')
    .addOption(
      new Option('--by <what>', 'default: tld, or directory with a path, --depth or --threshold').choices(GROUPINGS),
    )
    .option('--depth <n>', 'levels of directories to list (default: 1, or all with --threshold)', wholeNumber(0))
    .option('--tld <name>', 'only this tld')
    .option('--older-than <age>', 'only files of this age or more: 90d, 12w, 6m, 2y, or before a date', age)
    .option('--newer-than <age>', 'only files that are not', age)
    .addOption(
      new Option('--time <which>', 'the time that gives ages (default: use, the later of access and modify)').choices(
        Object.keys(CLOCKS),
      ),
    )
    .option('--min-size <size>', 'only files of this size or more', size)
    .option('--max-size <size>', 'only files of this size or less', size)
    .option('--threshold <size>', 'only rows whose total is this or more', size)
    .option('--top <n>', 'only the largest rows', wholeNumber(1));
  addCsvFlag(addChoiceFlags(command)).action(async (given: string | undefined, flags: Flags) => {
    const options = optionsOf(given, flags);
    const context = await loadContext(flags);
    const { manifest, path } = choosePlace(context, flags, given);
    const scope = scopeOf(context.data, manifest, { path, tld: flags.tld });
    warnAbout([manifest], ['size', 'kballoc', 'inode']);
    await withAnalysis({ memory: flags.memory }, async (db) => {
      await requireFiles(db, scope);
      const total = new RunningTotal();
      await printRows(flags, layoutOf(options, total), total.watch(diskUsage(db, scope, options)));
    });
  });
}

function optionsOf(path: string | undefined, flags: Flags): UsageOptions {
  const { depth, threshold } = flags;
  const by = flags.by ?? ((path ?? depth ?? threshold) === undefined ? 'tld' : 'directory');
  if (depth !== undefined && by !== 'directory')
    throw new InputError(`--depth counts levels of directories, so it does not go with --by ${by}. Drop one of them.`);
  return { ...flags, by, depth: depth ?? (threshold === undefined ? 1 : undefined) };
}

function layoutOf({ by, threshold, top }: UsageOptions, total: RunningTotal): Layout<UsageRow> {
  const number = NUMBER_FIELDS[by];
  const isComplete = by !== 'directory' && (threshold ?? top) === undefined;
  return {
    fields: [by, ...(number ? [number] : []), 'files', 'bytes', 'allocated_bytes'],
    table: [
      countColumn('files', (row) => row.files),
      sizeColumn('size', (row) => row.bytes),
      sizeColumn('allocated', (row) => row.allocated_bytes),
      { title: by, cell: (row) => String(row[by] ?? row.uid ?? row.gid ?? NULL_LABELS[by] ?? '(unknown)') },
    ],
    empty: 'Nothing matches.',
    footer: () => (isComplete && total.rows > 1 ? { ...total.sum, [by]: '(total)' } : undefined),
  };
}

class RunningTotal {
  rows: number = 0;
  readonly sum: UsageRow = { files: 0n, bytes: null, allocated_bytes: null };

  async *watch(batches: AsyncIterable<UsageRow[]>): AsyncGenerator<UsageRow[]> {
    for await (const rows of batches) {
      this.rows += rows.length;
      for (const key of ['files', 'bytes', 'allocated_bytes'] as const)
        for (const { [key]: amount } of rows) if (amount !== null) this.sum[key] = (this.sum[key] ?? 0n) + amount;
      yield rows;
    }
  }
}
