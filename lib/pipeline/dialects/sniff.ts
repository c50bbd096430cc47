import { InputError } from '../../base/errors.js';
import type { Pulse } from '../../base/threads/task.js';
import { MalformedLine } from '../../inventory/listing/entry.js';
import { type Escaping, EscapingEvidence } from '../../inventory/listing/escaping.js';
import { NO_KEYS } from '../../inventory/listing/keyed.js';
import { type ListingFile, readText } from '../../inventory/listing/read-text.js';
import { isNoise, MAX_LINE_BYTES, splitRecord } from '../../inventory/listing/record.js';
import { type Dialect, parserFor } from './dialect.js';
import { isInternalRecord } from './internal-records.js';
import { lineEndWarnings } from './line-ends.js';

export interface DialectHints {
  escape?: Escaping;
  /** The policy that wrote the listing. */
  policy?: string;
  /** The values of `-M` that it ran with. */
  macros?: Record<string, string>;
  listing: string;
  acq: string;
  /** Internal records hold paths from the scanned directory on, and do not name it. */
  base?: string;
}

export interface Sniffed {
  dialect: Dialect;
  warnings: string[];
}

const TRIAL_LINES = 1000;

export async function sniffDialect(files: ListingFile[], hints: DialectHints, pulse: Pulse): Promise<Sniffed> {
  const sample = await firstLines(files, pulse);
  const { dialect, warnings } = await sniffSample(files, sample, hints, pulse);
  return { dialect, warnings: [...warnings, ...lineEndWarnings(sample, dialect)] };
}

async function sniffSample(
  files: ListingFile[],
  sample: string[],
  hints: DialectHints,
  pulse: Pulse,
): Promise<Sniffed> {
  const records = sample.some(isInternalRecord) ? { base: hints.base } : undefined;
  const { policy } = hints;
  if (policy) {
    const { dialectFromPolicy } = await import('./choose-dialect.js');
    return dialectFromPolicy({ ...hints, policy, records }, sample);
  }
  const sniffed = records ? keyedRecords(records.base) : await sniffKeyed(files, hints, pulse);
  requireKeys(hints.listing, sniffed.dialect, sample);
  return sniffed;
}

async function firstLines(files: ListingFile[], pulse: Pulse): Promise<string[]> {
  for (const file of files) {
    for await (const lines of readLines(file)) {
      pulse.advance();
      const sample = lines.filter((line) => !isNoise(line)).slice(0, TRIAL_LINES);
      if (sample.length > 0) return sample;
    }
  }
  return [];
}

function keyedRecords(base?: string): Sniffed {
  const show = { kind: 'keyed', escaping: 'percent' } as const;
  return { dialect: { kind: 'records', escaping: 'backslash', show, paths: { marker: 'path=', base } }, warnings: [] };
}

/** Such a listing has no bad lines to set aside: what it lacks is its policy. */
function requireKeys(listing: string, dialect: Dialect, sample: string[]): void {
  const parse = parserFor(dialect);
  let lacksKeys = false;
  for (const line of sample) {
    try {
      parse(Buffer.from(line, 'latin1'));
      return;
    } catch (error) {
      if (!(error instanceof MalformedLine)) throw error;
      lacksKeys ||= error.message === NO_KEYS;
    }
  }
  if (lacksKeys) throw new InputError(`${listing} cannot be read: ${NO_KEYS}.`);
}

async function sniffKeyed(files: ListingFile[], hints: DialectHints, pulse: Pulse): Promise<Sniffed> {
  if (hints.escape) return { dialect: { kind: 'keyed', escaping: hints.escape }, warnings: [] };
  const evidence = new EscapingEvidence();
  for (const file of files) if (!evidence.verdict) await gatherEvidence(file, evidence, pulse);
  const isGuess = !evidence.verdict && evidence.matters;
  return {
    dialect: { kind: 'keyed', escaping: evidence.verdict ?? 'percent' },
    warnings: isGuess
      ? ['Names with %XX were read as percent-encoded. If they are literal, pass --escape backslash.']
      : [],
  };
}

/** The first line nearly always decides. If not, this reads on, to the end if need be. */
async function gatherEvidence(file: ListingFile, evidence: EscapingEvidence, pulse: Pulse): Promise<void> {
  let [records, strays, firstStray] = [0, 0, ''];
  let lineNumber = 0;
  reading: for await (const lines of readLines(file)) {
    pulse.advance();
    for (const line of lines) {
      lineNumber++;
      if (isNoise(line) || (records >= TRIAL_LINES && !/[^ -$&-[\]-~]/.test(line))) continue;
      try {
        const { show, path } = splitRecord(line);
        evidence.add(show, path);
        records++;
      } catch (error) {
        if (!(error instanceof MalformedLine)) throw error;
        if (strays++ === 0) firstStray = `line ${lineNumber}: ${error.message}`;
      }
      if (evidence.verdict || (records === 0 && strays >= TRIAL_LINES)) break reading;
    }
  }
  if (records === 0 && strays > 0)
    throw new InputError(`${file.path} is not a listing that mmapplypolicy wrote; ${firstStray}.`);
}

/** Batches of lines as strings of bytes. It stops at a line beyond the limit, which conversion then reports. */
export async function* readLines(file: ListingFile): AsyncGenerator<string[]> {
  let rest = '';
  for await (const block of readText(file)) {
    const lines = (rest + block.toString('latin1')).split('\n');
    rest = lines.pop() ?? '';
    yield file.lineEnd === 'crlf' ? lines.map((line) => line.replace(/\r$/, '')) : lines;
    if (rest.length > MAX_LINE_BYTES) return;
  }
  if (rest !== '') yield [rest];
}
