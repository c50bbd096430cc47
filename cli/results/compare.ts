import { type Command, Option } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { parseDate } from '../../lib/base/text/dates.js';
import { counted, parseSize } from '../../lib/base/text/units.js';
import { withAnalysis } from '../../lib/results/analysis.js';
import {
  type ComparedFile,
  type Comparison,
  compareDirectories,
  comparesTimes,
  countSharedFiles,
  differingFiles,
  type Pair,
  type Tally,
  VERDICTS,
  type Verdict,
} from '../../lib/results/compare.js';
import { formatShare } from '../../lib/results/format.js';
import { requireFiles, type Scope, scopeOf } from '../../lib/results/scope.js';
import { type Context, loadContext } from '../../lib/site/context.js';
import { flagValue, wholeNumber } from '../shared/command.js';
import { note, print, printJson } from '../shared/output.js';
import { addChoiceFlags, type ChoiceFlags, choosePlace } from './parts/choose.js';
import { type CopyFlags, printCopies } from './parts/copies.js';
import { addCsvFlag, countColumn, type Layout, ownerColumn, printRows, sizeColumn } from './parts/rows.js';
import { printHeading, warnAbout } from './parts/source.js';

interface Flags extends CopyFlags {
  deviceB?: string;
  acqB?: string;
  files?: boolean;
  findCopies?: boolean;
}

const WORDS: Record<Verdict, string> = {
  same: 'same',
  different: 'different',
  only_a: 'only in A',
  only_b: 'only in B',
};

const FILES: Layout<ComparedFile> = {
  fields: ['status', 'path', 'size_a', 'size_b', 'modify_a', 'modify_b', 'uid', 'owner'],
  table: [
    { title: 'status', cell: (row) => WORDS[row.status] },
    sizeColumn('size in A', (row) => row.size_a),
    sizeColumn('size in B', (row) => row.size_b),
    ownerColumn(),
    { title: 'path', cell: (row) => row.path },
  ],
  empty: 'No file differs.',
};

const TALLIES: Layout<Tally & Pick<Comparison, 'similarity' | 'similarity_bytes'> & { status: Verdict }> = {
  fields: ['status', 'files', 'bytes_a', 'bytes_b', 'similarity', 'similarity_bytes'],
  table: [
    { title: 'status', cell: (row) => WORDS[row.status] },
    countColumn('files', (row) => row.files),
    sizeColumn('size in A', (row) => row.bytes_a),
    sizeColumn('size in B', (row) => row.bytes_b),
  ],
  empty: '',
};

export function define(command: Command): void {
  command
    .argument('[a]', 'a directory; with --find-copies, where to look (default: everywhere)')
    .argument('[b]', 'the directory to compare it with (default: the same, with --acq-b or --device-b)')
    .option('--device-b <name>', "B's device (default: as for A)")
    .option('--acq-b <date>', "B's snapshot (default: as for A)", flagValue(parseDate))
    .option('--files', 'list the files that differ')
    .option('--ignore-time', 'go by path and size alone, for copies that did not keep times')
    .addOption(new Option('--find-copies', 'find likely duplicate trees').conflicts(['files', 'deviceB', 'acqB']))
    .option('--min-size <size>', 'with --find-copies: only trees of this size or more', flagValue(parseSize))
    .option('--top <n>', 'with --find-copies: only the sets that waste most', wholeNumber(1));
  addCsvFlag(addChoiceFlags(command)).action(async (a: string | undefined, b: string | undefined, flags: Flags) => {
    checkUsage(a, b, flags);
    const context = await loadContext(flags);
    const first = sideOf(context, flags, a);
    if (flags.findCopies) return printCopies(first, flags);
    const second = sideOf(context, { device: flags.deviceB ?? flags.device, acq: flags.acqB ?? flags.acq }, b ?? a);
    await printComparison({ a: first, b: second, ignoreTime: flags.ignoreTime }, flags);
  });
}

function checkUsage(a: string | undefined, b: string | undefined, flags: Flags): void {
  if (flags.findCopies) {
    if (b !== undefined)
      throw new InputError('--find-copies looks in one directory. Give one that holds both of these.');
  } else if (a === undefined || (b ?? flags.acqB ?? flags.deviceB) === undefined) {
    throw new InputError('Give two directories, or one with --acq-b or --device-b, or use --find-copies.');
  } else if ((flags.minSize ?? flags.top) !== undefined) {
    throw new InputError('--min-size and --top go with --find-copies. Add that flag, or drop them.');
  }
}

function sideOf(context: Context, choice: ChoiceFlags, given?: string): Scope {
  const { manifest, path } = choosePlace(context, choice, given);
  return scopeOf(context.data, manifest, { path });
}

function printComparison(pair: Pair, flags: Flags): Promise<void> {
  const days = [pair.a.manifest, pair.b.manifest].sort((x, y) => x.acq.localeCompare(y.acq));
  warnAbout(pair.a.data, days, { wanted: flags.ignoreTime ? [] : ['modify'] });
  const [a, b] = [pair.a, pair.b].map(({ manifest: { device, acq }, path = '' }) => ({ device, acq, path }));
  return withAnalysis({ memory: flags.memory }, async (db) => {
    for (const side of [pair.a, pair.b]) await requireFiles(db, side);
    for (const [label, side] of Object.entries({ A: a, B: b }))
      printHeading(flags, `${label}: ${side?.path} (${side?.device}, ${side?.acq})`);
    const sharedFiles = await countSharedFiles(db, pair);
    if (sharedFiles > 0n)
      note(
        `warning: ${counted(sharedFiles, 'file')} in A and B ${sharedFiles === 1n ? 'is' : 'are'} stored only once, through hard links or a second mount. Deleting one side frees nothing of that, and through a mount it deletes both.`,
      );
    if (flags.files) return printRows(flags, FILES, differingFiles(db, pair));
    const comparison = await compareDirectories(db, pair);
    const judgedBy = ['path', 'size', ...(comparesTimes(pair) ? ['modify'] : [])];
    if (flags.json) return printJson({ a, b, judged_by: judgedBy, ...comparison, shared_files: sharedFiles });
    const { similarity, similarity_bytes } = comparison;
    const rows = VERDICTS.map((status) => ({ status, ...comparison[status], similarity, similarity_bytes }));
    await printRows(flags, TALLIES, [rows]);
    if (flags.csv) return;
    print(`Similarity: ${formatShare(similarity)} of the files, ${formatShare(similarity_bytes)} of the bytes.`);
    print(`Judged by metadata only (${judgedBy.join(', ')}). No content was read.`);
  });
}
