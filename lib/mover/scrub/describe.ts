import { printable } from '../../base/text/names.js';
import { counted, formatCount, formatSize } from '../../base/text/units.js';
import type { ScrubTotals } from './findings.js';
import type { FaultyFile } from './status.js';

/** A scrub's result in sentences. Workflows use this too. */
export function describeScrub(totals: ScrubTotals, isContent: boolean): string {
  const { files, bytes, faulty, lost, repaired, cold, thin, left } = totals;
  const sentences = [
    `Checked ${counted(files, 'file')} (${formatSize(bytes)}) by ${isContent ? 'content' : 'size and tag'}.`,
    repaired > 0 && `Made ${counted(repaired, 'copy', 'copies')}.`,
    faulty > 0 ? `Files with faults: ${formatCount(faulty)}.` : `No faults${repaired > 0 ? ' remain' : ''}.`,
    lost > 0 && `Files with no good copy: ${formatCount(lost)}.`,
    cold > 0 && `Copies in cold storage, whose content was not read: ${formatCount(cold)}.`,
    thin > 0 && `Files with enough copies, but not one on every target: ${formatCount(thin)}.`,
    left > 0 && `Left for a later scrub: ${formatCount(left)}.`,
  ];
  return sentences.filter(Boolean).join(' ');
}

const NAMED_FILES = 5;

/** As `describeScrub`, with the first few faults, for a notice. */
export function describeFaults(result: ScrubTotals & { examples: FaultyFile[] }, isContent: boolean): string {
  const named = result.examples.slice(0, NAMED_FILES).map(({ path, reason }) => printable(`${path}: ${reason}`));
  return [describeScrub(result, isContent), ...named].join('\n');
}
