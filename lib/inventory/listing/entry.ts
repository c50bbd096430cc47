import type { LabelColumn, NumberColumn } from '../../store/snapshot/columns.js';

/** One line of a listing. Times are microseconds since 1970, UTC. A field that the line lacks is absent. */
export type Entry = { path: Buffer; heat?: number } & { [Name in Exclude<NumberColumn, 'heat'>]?: bigint } & {
  [Name in LabelColumn]?: string;
};

/** Thrown with the cause alone. The reader adds the file and the line number. */
export class MalformedLine extends Error {
  override name = 'MalformedLine';
}

/** Reads one record, given without its line end. Blank lines, comments and log lines never reach it. */
export type LineParser = (line: Buffer) => Entry;
