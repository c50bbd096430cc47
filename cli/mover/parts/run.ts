import { setMaxListeners } from 'node:events';
import { InputError } from '../../../lib/base/errors.js';
import { nameToText } from '../../../lib/base/text/names.js';
import { counted, formatCount, formatSize } from '../../../lib/base/text/units.js';
import { readFileList } from '../../../lib/mover/hsm/file-lists.js';
import type { BatchOptions, Mover } from '../../../lib/mover/hsm/mover.js';
import { type Outcome, reasonOf, succeeded } from '../../../lib/mover/hsm/outcome.js';
import { Patience } from '../../../lib/mover/hsm/patience.js';
import { walk } from '../../../lib/mover/hsm/walk.js';
import { absolutePath, pathArguments } from '../../shared/arguments.js';
import { JsonArray, pathFields } from '../../shared/json-array.js';
import { print } from '../../shared/output.js';
import { type FileFlags, type MoverFlags, withMover } from './flags.js';
import type { Logger } from './log.js';

const NAMES_IN_MEMORY = 50_000;

const THROTTLING_SECONDS = 60;

export type Progress = Required<Pick<BatchOptions, 'signal' | 'onOutcome' | 'patience'>>;

/** Runs a command's work, prints each outcome and a summary, and sets the exit code as ngmigrate does. */
export async function runMover(
  flags: MoverFlags,
  work: (mover: Mover, progress: Progress) => Promise<unknown>,
): Promise<void> {
  const stop = new AbortController();
  setMaxListeners(0, stop.signal);
  const onSignal = (): void => stop.abort();
  // A second signal finds no handler and ends the process, which is safe too.
  process.once('SIGINT', onSignal).once('SIGTERM', onSignal);
  await withMover(flags, async (mover, log) => {
    const tally = new Tally(log, flags.json ? new JsonArray() : undefined);
    // A target that is away may be a mistake in the configuration, of which a person wants to hear at once.
    const { waitForTarget } = flags;
    const limitMs = 1000 * (waitForTarget ?? 0);
    const limits = { throttling: 1000 * (waitForTarget ?? THROTTLING_SECONDS), away: limitMs, full: limitMs };
    const patience = new Patience(limits, (message) => log.warn(message));
    try {
      await work(mover, { signal: stop.signal, patience, onOutcome: (outcome) => tally.add(outcome) });
    } catch (error) {
      if (tally.isEmpty) throw error;
      tally.breakOff(reasonOf(error));
    }
    if (stop.signal.aborted) tally.breakOff('Interrupted. Run the command again to finish.');
    tally.finish();
  }).finally(() => process.off('SIGINT', onSignal).off('SIGTERM', onSignal));
}

class Tally {
  private readonly counts = { done: 0, unchanged: 0, skipped: 0, waiting: 0, failed: 0 };
  private bytes = 0;
  private hasSuccess = false;
  private hasFailure = false;

  constructor(
    private readonly log: Logger,
    private readonly json?: JsonArray,
  ) {}

  get isEmpty(): boolean {
    return Object.values(this.counts).every((count) => count === 0);
  }

  add(outcome: Outcome): void {
    const { path, status, state, reason, bytes } = outcome;
    this.counts[status]++;
    this.bytes += bytes;
    // Saving a folder's metadata does not turn the failure of every file into a partial success.
    this.hasSuccess ||= (succeeded(outcome) && !outcome.isMetadata) || Boolean(outcome.partial);
    this.hasFailure ||= !succeeded(outcome);
    this.json?.add({ ...outcome, ...pathFields(path), isMetadata: undefined });
    if (succeeded(outcome))
      this.log.info(`${nameToText(path)}: ${status === 'done' ? '' : 'already '}${state ?? 'deleted'}`);
    else if (status === 'failed') this.log.error(`${nameToText(path)}: ${reason}`);
    else if (outcome.cause !== 'cancelled')
      this.log.warn(`${nameToText(path)}: ${status === 'skipped' ? 'skipped: ' : ''}${reason}`);
  }

  breakOff(reason: string): void {
    this.log.error(reason);
    this.hasFailure = true;
  }

  finish(): void {
    const total = Object.values(this.counts).reduce((sum, count) => sum + count);
    const parts = Object.entries(this.counts)
      .filter(([status, count]) => count > 0 || status === 'done')
      .map(
        ([status, count]) =>
          `${formatCount(count)} ${status}${status === 'done' ? ` (${formatSize(this.bytes)})` : ''}`,
      );
    if (this.json) this.json.end();
    else print(`${counted(total, 'path')}: ${parts.join(', ')}.`);
    if (this.hasFailure) process.exitCode = this.hasSuccess ? 2 : 1;
  }
}

/** The paths on the command line and in lists. */
export async function* namedPaths(
  files: string[],
  { filelist = [], filelistFormat = 'LF' }: FileFlags,
): AsyncGenerator<Buffer> {
  yield* pathArguments(files);
  for (const list of filelist) for await (const name of readFileList(list, filelistFormat)) yield absolutePath(name);
}

export function requireFiles(files: string[], { filelist }: FileFlags): void {
  if (files.length === 0 && filelist === undefined)
    throw new InputError('No file was named. Give paths, or a list of them with -f.');
}

/** As `namedPaths`, with directories expanded under -r. */
export async function* chosenPaths(files: string[], flags: FileFlags, { onOutcome }: Progress): AsyncGenerator<Buffer> {
  const unreadable = (path: Buffer, error: unknown): void =>
    onOutcome({ path, status: 'failed', bytes: 0, reason: reasonOf(error).replace(`${nameToText(path)}: `, '') });
  for await (const path of namedPaths(files, flags)) yield* flags.recursive ? walk(path, unreadable) : [path];
}

export async function inBatches<T>(
  items: AsyncIterable<T>,
  { signal }: Progress,
  act: (batch: T[]) => Promise<unknown>,
): Promise<void> {
  const batch: T[] = [];
  for await (const item of items) {
    if (batch.push(item) === NAMES_IN_MEMORY) await act(batch.splice(0));
    if (signal.aborted) return;
  }
  await act(batch);
}
