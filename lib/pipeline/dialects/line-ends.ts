import { formatCount } from '../../base/text/units.js';
import type { Dialect } from './dialect.js';

/** A few real names end in a carriage return. This share of them is more likely an editor's doing. */
const SUSPECT_SHARE = 0.1;

/** A name may end in any byte, so what an editor left at the ends of lines is kept. This says when that looks wrong. */
export function lineEndWarnings(sample: string[], dialect: Dialect): string[] {
  // Internal records state the length of their paths.
  if (dialect.kind === 'records') return [];
  const first = `the first ${formatCount(sample.length)} lines`;
  if (sample.length > 1 && sample.every((line) => /[ \t]\r?$/.test(line))) {
    return [
      `All of ${first} end in a blank, which was read as part of the file's name. If an editor added the blanks, remove them and ingest the listing again.`,
    ];
  }
  // macOS keeps a folder's icon in a file named "Icon\r".
  const returns = sample.filter((line) => line.endsWith('\r') && !line.endsWith('/Icon\r')).length;
  if (dialect.escaping === 'percent' || returns === 0 || returns < sample.length * SUSPECT_SHARE) return [];
  return [
    `A carriage return ends ${formatCount(returns)} of ${first}, and was read as part of the file's name. If the line ends are mixed, make them alike and ingest the listing again.`,
  ];
}
