import { counted, formatCount, formatSize } from '../../base/text/units.js';
import type { ScrubTotals } from './findings.js';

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
