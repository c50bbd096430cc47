// What scrubs have found about the stored copies of the files in a report.
import { printable } from '../../base/text/names.js';
import { readScrubStatus } from '../../mover/scrub/status.js';
import { isWithin } from '../../site/grants.js';
import { type Scope, tldFolders } from '../scope.js';
import type { ScrubView } from './model.js';

const EXAMPLES = 5;
const MAX_EXAMPLE_LENGTH = 600;

/** Undefined if nothing there was ever scrubbed. `devicePath` is absent for a device that is only ingested. */
export function scrubView(scope: Scope, devicePath?: string): ScrubView | undefined {
  const { data, manifest, tld } = scope;
  const ofDevice = devicePath === undefined ? manifest.roots : [devicePath];
  const folders = tld === undefined ? ofDevice : tldFolders(scope);
  const outermost = folders.filter((folder) => !folders.some((other) => other !== folder && isWithin(folder, other)));
  const found = outermost.flatMap((folder) => readScrubStatus(data, folder) ?? []);
  const last = found.map((status) => status.last).sort((a, b) => b.finishedAt.localeCompare(a.finishedAt))[0];
  if (!last) return undefined;
  const examples = found.flatMap((status) => status.examples);
  const faulty = found.reduce((sum, status) => sum + status.faulty, 0);
  const view = {
    finishedAt: last.finishedAt,
    byContent: last.content,
    examples: examples
      .slice(0, EXAMPLES)
      .map(({ path, reason, problem }) =>
        printable(`${path}: ${tld === undefined ? reason : problem}`.slice(0, MAX_EXAMPLE_LENGTH)),
      ),
  };
  if (tld === undefined)
    return { ...view, files: last.files, faulty, lost: found.reduce((sum, status) => sum + status.lost, 0) };
  // Faults beyond those that are listed by name may be another tld's.
  const lost = examples.filter((file) => file.lost).length;
  return { ...view, faulty: examples.length, lost, mayHaveMore: faulty > examples.length };
}
