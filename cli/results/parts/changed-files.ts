// `ilm churn --files`. It is apart because it loads DuckDB, which the counts do not need.
import { InputError } from '../../../lib/base/errors.js';
import { withAnalysis } from '../../../lib/results/analysis.js';
import { type Change, type ChangedFile, changedFiles } from '../../../lib/results/changed-files.js';
import { type ChurnQuery, checkOrder } from '../../../lib/results/churn.js';
import { nothingThere, scopeOf } from '../../../lib/results/scope.js';
import { findNeighbours, requireSnapshot } from '../../../lib/store/snapshot/catalog.js';
import type { ChoiceFlags } from './choose.js';
import { type Layout, ownerColumn, printRows, sizeColumn } from './rows.js';
import { printHeading, warnAbout } from './source.js';

const LAYOUT: Layout<ChangedFile> = {
  fields: ['change', 'path', 'tld', 'size', 'prior_size', 'moved_from', 'path_bytes', 'uid', 'owner'],
  table: [
    { title: 'change', cell: (row) => row.change },
    sizeColumn('before', (row) => row.prior_size),
    sizeColumn('after', (row) => row.size),
    ownerColumn(),
    { title: 'path', cell: (row) => (row.moved_from ? `${row.path}  (moved from ${row.moved_from})` : row.path) },
  ],
  empty: 'No such changes.',
};

export async function printChangedFiles(
  data: string,
  flags: ChurnQuery & Omit<ChoiceFlags, 'device'> & { only?: Change[]; top?: number },
): Promise<void> {
  const { device, from, tld } = flags;
  const later = requireSnapshot(data, device, flags.to);
  checkOrder(from, later.acq);
  const earlier = from ? requireSnapshot(data, device, from) : findNeighbours(data, device, later.acq).prior;
  if (!earlier)
    throw new InputError(
      `${device} has no snapshot before ${later.acq} to compare with. Choose a later day with --to.`,
    );
  const [before, after] = [scopeOf(data, earlier, { tld }), scopeOf(data, later, { tld })];
  if (tld !== undefined && before.leaves.length + after.leaves.length === 0) throw nothingThere(after);
  warnAbout(data, [earlier, later], {
    wanted: ['size', 'modify', 'access'],
    usesAccess: flags.only?.includes('accessed') ?? true,
  });
  printHeading(flags, `Changes in ${device} from ${earlier.acq} to ${later.acq}`);
  await withAnalysis({ memory: flags.memory }, (db) =>
    printRows(flags, LAYOUT, changedFiles(db, before, after, flags.only, flags.top)),
  );
}
