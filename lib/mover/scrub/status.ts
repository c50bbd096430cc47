// What scrubs have found, for the metrics and the report. It loads nothing of the mover.
import { mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { readJsonIfPresent, writeAtomically } from '../../base/files.js';
import { isWithin } from '../../site/grants.js';
import type { Problem, ScrubTotals } from './findings.js';

/** A file with a fault that is still open. Names are text, as in a snapshot's `path`. */
export interface FaultyFile {
  path: string;
  problem: Problem;
  reason: string;
  lost: boolean;
  /** For a path outside the folders of the scrub that found it: those folders. */
  foundFrom?: string[];
}

export interface ScrubRecord extends ScrubTotals {
  roots: string[];
  content: boolean;
  finishedAt: string;
}

export interface ScrubStatus {
  /** The newest scrub that ran to its end, or to its time limit. */
  last: ScrubRecord;
  /** Files with open faults, from all scrubs, and those of them whose content is nowhere. */
  faulty: number;
  lost: number;
  /** Up to 1,000 of them, lost ones first. */
  examples: FaultyFile[];
}

/** Faulty files beyond those that are listed. */
interface Unlisted {
  roots: string[];
  faulty: number;
  lost: number;
}

interface StatusFile {
  scrubs: ScrubRecord[];
  listed: FaultyFile[];
  unlisted: Unlisted[];
}

export const MAX_LISTED = 1000;
const MAX_SCRUBS = 100;

const statusPath = (data: string): string => join(data, 'scrub', 'status.json');
const countLost = (files: FaultyFile[]): number => files.filter(({ lost }) => lost).length;

/** Undefined if nothing has been scrubbed there. With `folder`, such as a device's, it tells only of that. */
export function readScrubStatus(data: string, folder: string = '/'): ScrubStatus | undefined {
  const file = readJsonIfPresent<StatusFile>(statusPath(data));
  const overlaps = ({ roots }: { roots: string[] }): boolean =>
    roots.some((root) => isWithin(root, folder) || isWithin(folder, root));
  const last = file?.scrubs.findLast(overlaps);
  if (file === undefined || last === undefined) return undefined;
  const examples = file.listed.filter(({ path }) => isWithin(path, folder));
  const unlisted = file.unlisted.filter(overlaps);
  return {
    last,
    faulty: unlisted.reduce((sum, { faulty }) => sum + faulty, examples.length),
    lost: unlisted.reduce((sum, { lost }) => sum + lost, countLost(examples)),
    examples,
  };
}

/** A scrub that `isThorough` has seen every known fault below its roots again, so its findings replace the earlier ones. */
export async function saveScrubStatus(
  data: string,
  scrub: ScrubRecord,
  found: FaultyFile[],
  isThorough: boolean,
): Promise<void> {
  const { withLock } = await import('../../base/posix/lock.js');
  await withLock(join(data, 'locks', 'scrub-status'), () => {
    const earlier = readJsonIfPresent<StatusFile>(statusPath(data)) ?? { scrubs: [], listed: [], unlisted: [] };
    const isCovered = (path: string): boolean => scrub.roots.some((root) => isWithin(path, root));
    const foundPaths = new Set(found.map(({ path }) => path));
    const isSettled = ({ path, foundFrom }: FaultyFile): boolean =>
      foundPaths.has(path) || (isThorough && (isCovered(path) || Boolean(foundFrom?.every(isCovered))));
    const kept = earlier.listed.filter((file) => !isSettled(file));
    const fresh = found.map((file) => (isCovered(file.path) ? file : { ...file, foundFrom: scrub.roots }));
    const all = [...fresh, ...kept].sort((a, b) => Number(b.lost) - Number(a.lost));
    const cut = all.splice(MAX_LISTED);
    const unlisted: Unlisted[] = [
      ...earlier.unlisted.filter(({ roots }) => !(isThorough && roots.every(isCovered))),
      { roots: scrub.roots, faulty: scrub.faulty - found.length, lost: scrub.lost - countLost(found) },
      ...cut.map(({ path, lost, foundFrom }) => ({ roots: foundFrom ?? [path], faulty: 1, lost: Number(lost) })),
    ];
    const status: StatusFile = {
      scrubs: [...earlier.scrubs.filter(({ roots }) => !roots.every(isCovered)), scrub].slice(-MAX_SCRUBS),
      listed: all,
      unlisted: unlisted.filter(({ faulty }) => faulty > 0),
    };
    mkdirSync(dirname(statusPath(data)), { recursive: true });
    writeAtomically(statusPath(data), `${JSON.stringify(status)}\n`);
  });
}
