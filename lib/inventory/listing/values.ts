// The checked readers of single values. kernel/assembly/values.ts has quick ones for the usual spellings.

import { nameToText } from '../../base/text/names.js';
import { type Attribute, LABEL_COLUMNS, TIME_COLUMNS } from '../../store/snapshot/columns.js';
import { type Entry, MalformedLine } from './entry.js';

const MAX_INT64 = 2n ** 63n - 1n;
const MAX_LABEL_BYTES = 255;

/** Stands for a time beyond the 290,000 years that 64 bits of microseconds hold, with room for arithmetic. */
const MAX_MICROS = 9_000_000_000_000_000_000n;

function malformed(name: string, text: string, expected: string): MalformedLine {
  return new MalformedLine(
    `${name} is "${nameToText(Buffer.from(text.slice(0, 60), 'latin1'))}", which is not ${expected}`,
  );
}

/** Reads `text`, a string of bytes, into the entry. An empty value stays absent. */
export function setAttribute(entry: Entry, name: Attribute, text: string): void {
  if (text === '') return;
  if (name === 'heat') entry.heat = parseHeat(text);
  else if (isOneOf(LABEL_COLUMNS, name)) entry[name] = parseLabel(name, text);
  else if (isOneOf(TIME_COLUMNS, name)) entry[name] = parseTimestamp(name, text);
  else {
    const value = parseInteger(name, text);
    // The built-in scanner cannot learn the generation, and writes 0. rc-gpfs's Parquet lacks the inode too.
    if (value !== 0n || (name !== 'generation' && name !== 'inode')) entry[name] = value;
  }
}

function isOneOf<T extends string>(names: readonly T[], name: string): name is T {
  return (names as readonly string[]).includes(name);
}

function parseInteger(name: string, text: string): bigint {
  // Some tools print ids and generations above 2^31 as signed numbers.
  const isSigned = name === 'uid' || name === 'gid' || name === 'generation';
  if (isSigned && /^-\d{1,10}$/.test(text) && Number(text) >= -(2 ** 31)) return BigInt.asUintN(32, BigInt(text));
  if (!/^\d{1,20}$/.test(text)) throw malformed(name, text, 'a whole number');
  const value = BigInt(text);
  if (value > (name === 'inode' ? 2n ** 64n - 1n : MAX_INT64)) throw malformed(name, text, 'a 64-bit number');
  return value;
}

function parseHeat(text: string): number {
  if (/^[+-]?nan$/i.test(text)) return Number.NaN;
  if (/^\+?inf(inity)?$/i.test(text)) return Number.POSITIVE_INFINITY;
  if (!/^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text)) throw malformed('heat', text, 'a number');
  // Adding zero turns -0, whose bits stand for null, into 0.
  return Number(text) + 0;
}

function parseLabel(name: string, text: string): string {
  const label = /^[ -~]*$/.test(text) ? text : nameToText(Buffer.from(text, 'latin1'));
  if (Buffer.byteLength(label) > MAX_LABEL_BYTES) throw malformed(name, text, `within ${MAX_LABEL_BYTES} bytes`);
  return label;
}

const TIMESTAMP = /^(-?\d{1,12})-(\d\d)-(\d\d)(?:[ T@](\d\d):(\d\d):(\d\d)(?:\.(\d{1,9}))?Z?)?$/i;
const ERA_MICROS = 146_097n * 86_400_000_000n;

/** Microseconds since 1970. A file system can hold any year, and none fails a run. */
export function parseTimestamp(name: string, text: string): bigint {
  const match = TIMESTAMP.exec(text);
  const part = (at: number): number => Number(match?.[at] ?? 0);
  // The calendar repeats every 400 years, which brings any year within the reach of Date.
  const eras = Math.floor(part(1) / 400) - 5;
  const date = new Date(Date.UTC(part(1) - eras * 400, part(2) - 1, part(3)));
  if (!match || date.getUTCMonth() !== part(2) - 1 || part(4) > 23 || part(5) > 59 || part(6) > 60) {
    throw malformed(name, text, 'a time like 2024-03-09 07:05:01.250000');
  }
  const millis = date.getTime() + ((part(4) * 60 + part(5)) * 60 + part(6)) * 1000;
  const micros =
    BigInt(eras) * ERA_MICROS + BigInt(millis) * 1000n + BigInt((match[7] ?? '').padEnd(6, '0').slice(0, 6));
  if (micros > MAX_MICROS) return MAX_MICROS;
  return micros < -MAX_MICROS ? -MAX_MICROS : micros;
}
