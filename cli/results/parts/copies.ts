// `ilm compare --find-copies`.

import { counted, formatSize } from '../../../lib/base/text/units.js';
import { withAnalysis } from '../../../lib/results/analysis.js';
import { type CopyOptions, type CopySet, findCopies } from '../../../lib/results/copies.js';
import { hasColumn, requireFiles, type Scope } from '../../../lib/results/scope.js';
import { note, print, type TableColumn } from '../../shared/output.js';
import type { ChoiceFlags } from './choose.js';
import { countColumn, isTable, type Layout, printRows, sizeColumn } from './rows.js';
import { nameOf, printHeading, warnAbout } from './source.js';

export type CopyFlags = ChoiceFlags & CopyOptions;

/** One directory of a set. Only the first carries what the set wastes, so that a column of those adds up. */
type Member = Partial<CopySet> & { set: number; path: string };

const onFirst = (column: TableColumn<Member>): TableColumn<Member> => ({
  ...column,
  cell: (row) => (row.extra_bytes === undefined ? '' : column.cell(row)),
});

const LAYOUT: Layout<Member> = {
  fields: ['set', 'path', 'copies', 'files', 'bytes', 'extra_bytes', 'extra_allocated_bytes'],
  table: [
    onFirst(sizeColumn('extra', (row) => row.extra_bytes)),
    onFirst(countColumn('copies', (row) => row.copies)),
    onFirst(countColumn('files each', (row) => row.files)),
    onFirst(sizeColumn('size each', (row) => row.bytes)),
    { title: 'directory', cell: (row) => row.path },
  ],
  empty: 'No likely copies.',
};

export async function printCopies(scope: Scope, flags: CopyFlags): Promise<void> {
  warnAbout(scope.data, [scope.manifest], { wanted: flags.ignoreTime ? [] : ['modify'] });
  if (!hasColumn(scope.manifest, 'inode'))
    note(
      'warning: The listing has no inode numbers, so a directory that is mounted twice looks like a copy of itself.',
    );
  const total = { sets: 0, bytes: 0n };
  async function* members(batches: AsyncIterable<CopySet[]>): AsyncGenerator<Member[]> {
    for await (const sets of batches) {
      yield sets.flatMap((each) => {
        const set = ++total.sets;
        total.bytes += each.extra_bytes;
        const { copies, files, bytes } = each;
        return each.paths.map((path, at) => ({ ...(at === 0 ? each : { copies, files, bytes }), set, path }));
      });
    }
  }
  await withAnalysis({ memory: flags.memory }, async (db) => {
    await requireFiles(db, scope);
    printHeading(flags, `Snapshot of ${nameOf(scope.manifest)}`);
    const sets = findCopies(db, scope, flags);
    if (flags.json) await printRows<CopySet>(flags, { fields: [], table: [], empty: '' }, sets);
    else await printRows(flags, LAYOUT, members(sets));
  });
  if (isTable(flags) && total.sets > 0)
    print(`Keeping one copy in ${counted(total.sets, 'set')} would free ${formatSize(total.bytes)}.`);
  const usesTimes = !flags.ignoreTime && hasColumn(scope.manifest, 'modify');
  (isTable(flags) ? print : note)(
    `Judged by metadata only (${usesTimes ? 'names, sizes and times' : 'names and sizes'}). Compare the content before you delete anything.` +
      (usesTimes ? '\n--ignore-time also finds copies that did not keep their times.' : ''),
  );
}
