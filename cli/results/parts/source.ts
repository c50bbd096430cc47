// Says which snapshots an answer comes from, and what its reader must know about them.
import { printable } from '../../../lib/base/text/names.js';
import type { Day } from '../../../lib/results/history.js';
import { movesSince, warningsOf } from '../../../lib/results/notices.js';
import { caveatsOf } from '../../../lib/store/snapshot/caveats.js';
import type { Attribute } from '../../../lib/store/snapshot/columns.js';
import { unseenWarnings } from '../../../lib/store/snapshot/scan-report.js';
import { note, print } from '../../shared/output.js';
import { type FormatFlags, isTable } from './rows.js';

export interface Reading {
  /** The columns that the answer needs. */
  wanted?: readonly Attribute[];
  /** Whether the answer rests on access times. */
  usesAccess?: boolean;
}

/** Above a table. JSON and CSV stay clean, so there it goes to standard error. */
export function printHeading(flags: FormatFlags, text: string): void {
  (isTable(flags) ? print : note)(printable(text));
}

export function nameOf(day: Day): string {
  return `${day.device} for ${day.acq}${caveatsOf(day).isPartial ? ' (incomplete)' : ''}`;
}

/** `days` are oldest first. Moves are told for the last of each device. */
export function warnAbout(data: string, days: Day[], { wanted = [], usesAccess }: Reading): void {
  const lines = new Set<string>();
  const undated = new Set<string>();
  const hasSeveralDevices = days.some(({ device }) => device !== days[0]?.device);
  let lackedBefore = '';
  let unseenBefore: string[] = [];
  for (const day of days) {
    const caveats = caveatsOf(day);
    const label = hasSeveralDevices ? `${day.device}, ${day.acq}` : day.acq;
    for (const warning of warningsOf(day, caveats).filter((each) => !unseenBefore.includes(each)))
      lines.add(caveats.warnings.includes(warning) ? `warning: ${warning}` : `warning: ${label}: ${warning}`);
    // What the scanner cannot read is the same every day, and would bury the other warnings.
    unseenBefore = unseenWarnings(day.scan);
    const lacked = day.rows > 0 ? wanted.filter((name) => !day.attributes.includes(name)).join(', ') : '';
    if (lacked && lacked !== lackedBefore)
      lines.add(`warning: ${label}: The listing lacks ${lacked}, so what needs that is left out.`);
    lackedBefore = lacked;
    if (usesAccess) for (const warning of caveats.coldWarnings) lines.add(`warning: ${warning}`);
    // These repeat from day to day, so each is told once, with its first day.
    for (const text of caveats.notes.filter((each) => !undated.has(each))) {
      undated.add(text);
      lines.add(`note: ${label}: ${text}`);
    }
    const moves = days.findLast(({ device }) => device === day.device) === day && movesSince(data, day);
    if (moves) lines.add(`note: ${label}: ${moves}`);
  }
  for (const line of lines) note(line);
}
