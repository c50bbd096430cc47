import { resolve } from 'node:path';
import type { Command } from 'commander';
import { printable } from '../../lib/base/text/names.js';
import { counted, formatSize } from '../../lib/base/text/units.js';
import { type RebuildSummary, rebuildCatalogue, writeOff } from '../../lib/mover/catalogue/rebuild.js';
import { totalsOf } from '../../lib/mover/catalogue/totals.js';
import { loadContext } from '../../lib/site/context.js';
import { note, print } from '../shared/output.js';
import { addConfigFlag, type MoverFlags, withMover } from './parts/flags.js';

interface Flags extends MoverFlags {
  rebuild?: boolean;
  writeOff?: string;
}

export function define(command: Command): void {
  addConfigFlag(command)
    .option('--rebuild', 'enter every object of the targets and every stub of the trees, and drop damaged rows')
    .option(
      '--write-off <directory>',
      "state that the files which cannot be found below it were this site's, and are gone",
    )
    .addHelpText('after', '\nThe view `objects` in `ilm query` has a row for each object.')
    .action(run);
}

async function run(flags: Flags): Promise<void> {
  const context = await loadContext(flags);
  const rebuilt = flags.rebuild
    ? await withMover(flags, ({ session }) => rebuildCatalogue(context, session))
    : undefined;
  const folder = flags.writeOff === undefined ? undefined : Buffer.from(resolve(flags.writeOff));
  const writtenOff = folder && (await writeOff(context.data, folder));
  const states = totalsOf(context.data);
  if (rebuilt?.faults.length) process.exitCode = 2;
  if (flags.json) return print(JSON.stringify({ states, rebuilt, written_off: writtenOff }));
  if (rebuilt) showRebuild(rebuilt);
  if (writtenOff !== undefined) note(`Wrote off ${counted(writtenOff, 'file')}.`);
  for (const [state, { objects, bytes }] of Object.entries(states))
    print(`${state.padEnd(12)}${counted(objects, 'object')}, ${formatSize(bytes)}`);
}

function showRebuild({ objects, files, faults }: RebuildSummary): void {
  for (const fault of faults) note(`warning: ${printable(fault)}`);
  note(`Entered ${counted(objects, 'object')} and ${counted(files, 'file')}.`);
}
