import { type Command, Option } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { parseAge } from '../../lib/base/text/days.js';
import { formatSize, parseSize } from '../../lib/base/text/units.js';
import { withAnalysis } from '../../lib/results/analysis.js';
import { diskUsage, GROUPINGS, type Grouping, type UsageOptions, type UsageRow } from '../../lib/results/du.js';
import { NO_TLD } from '../../lib/results/format.js';
import { withOldUsage } from '../../lib/results/old-usage.js';
import { requireFiles, type Scope, scopeOf } from '../../lib/results/scope.js';
import { loadContext } from '../../lib/site/context.js';
import { CLOCKS } from '../../lib/store/snapshot/classes.js';
import { flagValue, wholeNumber } from '../shared/command.js';
import { note } from '../shared/output.js';
import { addChoiceFlags, type ChoiceFlags, choosePlace } from './parts/choose.js';
import { addCsvFlag, countColumn, type Layout, printRows, sizeColumn } from './parts/rows.js';
import { nameOf, printHeading, warnAbout } from './parts/source.js';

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
    warnAbout(context.data, [manifest], { wanted: ['size', 'kballoc', 'inode'], usesAccess: usesAccess(options) });
    await withAnalysis({ memory: flags.memory }, async (db) => {
      await requireFiles(db, scope);
      printHeading(flags, `Snapshot of ${nameOf(manifest)}`);
      noteSharedFiles(scope);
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

function usesAccess({ by, time = 'use', olderThan, newerThan }: UsageOptions): boolean {
  return (by === 'age' || (olderThan ?? newerThan) !== undefined) && (time === 'use' || time === 'access');
}

/** Explains why a tld can be larger by itself than in the list of all. */
function noteSharedFiles({ data, manifest, leaves, tld }: Scope): void {
  const [leaf] = tld === undefined ? [] : withOldUsage(data, manifest, leaves);
  const shared = BigInt(leaf?.usage?.sharedBytes ?? 0);
  if (shared > 0n)
    note(`note: ${formatSize(shared)} of this tld are hard links that count for another tld in the list of all.`);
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
