import { lstatSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import { mapParallel } from '../../base/parallel.js';
import { withPinned } from '../../base/posix/pin.js';
import { nameToText } from '../../base/text/names.js';
import { eventTime, liveCopies } from '../catalogue/item.js';
import { outermost, servedTrees } from '../catalogue/trees.js';
import { NoteKeeper } from '../hsm/actions/save-notes.js';
import { toBuffer, toByteString } from '../hsm/bytes.js';
import { reasonOf } from '../hsm/outcome.js';
import { checkPath, type Session, warnerFor } from '../hsm/session.js';
import { claim } from '../hsm/stub/claims.js';
import { Checker } from './check.js';
import { emptyTotals, type Fault, type ScrubTotals } from './findings.js';
import { mendAround, mendNote } from './notes.js';
import { Pace, PacedEndpoint } from './paced-endpoint.js';
import { CheckQueue, type Due } from './queue.js';
import { type FileOptions, type FileResult, FileScrub } from './scrub-file.js';
import { type FaultyFile, MAX_LISTED, saveScrubStatus } from './status.js';
import { enterInCatalogue, formerSubject, type Subject, subjectAt } from './subject.js';
import { survey } from './survey.js';

export interface ScrubOptions extends Omit<FileOptions, 'since'> {
  data: string;
  /** Files or folders. Without any, the trees that the targets serve. */
  paths?: Buffer[];
  /** The percentage of the files to check, oldest check first. Files with known faults are checked in any case. */
  sample?: number;
  /** Bytes a second, read and written together. */
  maxRate?: number;
  /** The start of the scrub that this one resumes, in milliseconds. */
  since?: number;
  /** No file is begun after this time, in milliseconds. */
  until?: number;
  onFault?(fault: Fault): void;
  onProgress?(totals: ScrubTotals): void;
}

export interface ScrubResult extends ScrubTotals {
  /** Up to 1,000 of the files with open faults. */
  examples: FaultyFile[];
}

const FILES_AT_ONCE = 16;
const BATCH_FILES = 4096;

/** Checks that every stub has the copies that the configuration demands. An abort ends it early, with what it found. */
export async function scrub(session: Session, options: ScrubOptions): Promise<ScrubResult> {
  const roots = await rootsOf(session, options.paths ?? []);
  const queue = new CheckQueue();
  try {
    return await new Scrub(session, options).run(roots, queue);
  } finally {
    queue.close();
    await session.catalogue.flush();
  }
}

const isThere = (root: Buffer): boolean => lstatSync(root, { throwIfNoEntry: false }) !== undefined;

async function rootsOf({ config, log }: Session, paths: Buffer[]): Promise<Buffer[]> {
  const unnamed = config.targets.find((target) => servedTrees({ ...config, targets: [target] }).length === 0);
  if (paths.length === 0 && unnamed)
    throw new InputError(`LocalFileRegex ${unnamed.localFiles.source} names no directory. Give the paths to scrub.`);
  const roots = (paths.length > 0 ? outermost(paths.map(toByteString)) : servedTrees(config)).map(toBuffer);
  // A target that is being retired serves no tree.
  const absent = paths.length === 0 && roots.some(isThere) ? roots.filter((root) => !isThere(root)) : [];
  for (const root of absent) log.warn(`${nameToText(root)}, which a target serves, does not exist.`);
  for (const root of roots.filter((each) => !absent.includes(each))) {
    checkPath(root);
    const stat = lstatSync(root, { throwIfNoEntry: false });
    if (stat === undefined)
      throw new InputError(`${nameToText(root)} does not exist. Check the path, and that its file system is mounted.`);
    if (stat.isSymbolicLink())
      throw new InputError(`${nameToText(root)} is a symlink, and those are not followed. Give the real path.`);
    await withPinned(root, () => {});
  }
  // The catalogue may know that one of those is a missing mount.
  return roots;
}

class Scrub {
  private readonly session: Session;
  private readonly options: ScrubOptions & FileOptions;
  private readonly pace: Pace;
  private readonly checker: Checker;
  private readonly totals = emptyTotals();
  private readonly examples: FaultyFile[] = [];
  private handled = 0;
  /** Those of the handled files whose copies are all cold. */
  private unread = 0;

  constructor(session: Session, options: ScrubOptions) {
    this.options = { ...options, since: options.since ?? eventTime() };
    this.pace = new Pace(options.maxRate, options.signal);
    this.session = { ...session, endpoints: session.endpoints.map((each) => new PacedEndpoint(each, this.pace)) };
    this.checker = new Checker(this.session, this.options);
  }

  async run(roots: Buffer[], queue: CheckQueue): Promise<ScrubResult> {
    const { session, totals, examples } = this;
    const { data, sample = 100, content = false, repair, signal } = this.options;
    try {
      await survey(session, roots, queue, {
        ...this.options,
        onUnreadable: (path, error) => this.reportUnreadable(path, error),
        onOther: repair ? (path) => this.mendNote(path) : undefined,
      });
      await this.work(queue.inOrder(), Math.max(queue.urgent, Math.ceil((queue.length * sample) / 100)));
    } catch (error) {
      if (!signal?.aborted) throw error;
    }
    totals.left = queue.length - this.handled;
    totals.bytesRead = this.pace.bytesRead;
    if (!signal?.aborted) {
      const record = {
        ...totals,
        roots: roots.filter(isThere).map(nameToText),
        content,
        finishedAt: new Date().toISOString(),
      };
      const isThorough = this.handled >= queue.urgent && session.endpoints.length === session.config.targets.length;
      await saveScrubStatus(data, record, examples, isThorough);
    }
    return { ...totals, examples };
  }

  private async work(queue: Iterable<Due>, quota: number): Promise<void> {
    const { maxRate = Number.POSITIVE_INFINITY, until = Number.POSITIVE_INFINITY, signal } = this.options;
    // Under a low cap, many downloads at once would each stall until the server gave up on them.
    const width = Math.max(1, Math.min(FILES_AT_ONCE, Math.floor(maxRate / (1 << 20))));
    const batch: Due[] = [];
    const flush = async (): Promise<void> => {
      const notes = new NoteKeeper(this.session, signal);
      await mapParallel(batch.splice(0), width, async (due) => {
        if (Date.now() < until) await this.scrubOne(due, notes);
      });
      await this.session.catalogue.flush();
    };
    // Files that cannot be read stay the oldest for ever, so they do not use up a sample.
    const room = (): number => quota - this.handled + this.unread;
    for (const due of queue) {
      if (room() <= 0 || Date.now() >= until) return;
      if (batch.push(due) >= Math.min(BATCH_FILES, room())) await flush();
    }
    await flush();
  }

  private async scrubOne(due: Due, notes: NoteKeeper): Promise<void> {
    const { signal, onProgress } = this.options;
    signal?.throwIfAborted();
    try {
      const first = this.subjectOf(due);
      // Several files can share their objects. The first does the work, and the others find it in the catalogue.
      const release = first && (await claim(`scrub ${first.uuid}`, signal));
      if (release) await this.scrubSubject(due, notes).finally(release);
    } catch (error) {
      signal?.throwIfAborted();
      this.reportUnreadable(due.path, error);
    }
    this.handled++;
    onProgress?.(this.totals);
  }

  /** As it is when its turn comes, which may be days after the survey. */
  private subjectOf({ path, unnamed }: Due): Subject | undefined {
    const { catalogue } = this.session;
    if (unnamed === undefined) return subjectAt(catalogue, path);
    const item = catalogue.byUuid(unnamed.uuid);
    return item && liveCopies(item).length > 0 ? { ...formerSubject(path, item), state: unnamed.state } : undefined;
  }

  private async scrubSubject(due: Due, notes: NoteKeeper): Promise<void> {
    const { session, options } = this;
    const { repair, signal } = options;
    const subject = this.subjectOf(due);
    if (subject === undefined) return;
    await enterInCatalogue(session, subject, signal);
    const result = await new FileScrub(session, this.checker, subject, options).run();
    if (repair) await mendAround(session, notes, subject, { hasNewCopies: result.repaired > 0, signal });
    // A recall or gc that deleted the objects meanwhile has left no fault.
    if (result.faults.length === 0 || this.subjectOf(due)?.uuid === subject.uuid) this.count(subject, result);
  }

  private count({ size }: Subject, { faults, copies, cold, repaired, isThin }: FileResult): void {
    const { totals } = this;
    totals.files++;
    totals.bytes += size;
    totals.copies += copies;
    totals.cold += cold;
    totals.repaired += repaired;
    totals.thin += Number(isThin);
    if (cold > 0 && cold === copies) this.unread++;
    this.report(faults);
  }

  /** Takes the faults of one file. */
  private report(faults: Fault[]): void {
    for (const fault of faults) this.options.onFault?.(fault);
    const open = faults.find(({ repaired }) => !repaired);
    if (open === undefined) return;
    const { path, problem, reason, lost } = open;
    this.totals.faulty++;
    this.totals.lost += Number(lost);
    if (this.examples.length < MAX_LISTED) this.examples.push({ path: nameToText(path), problem, reason, lost });
  }

  private reportUnreadable(path: Buffer, error: unknown): void {
    const reason = `it was not checked: ${reasonOf(error).replace(`${nameToText(path)}: `, '')}`;
    this.report([{ path, problem: 'unreadable', reason, repaired: false, lost: false }]);
  }

  private async mendNote(path: Buffer): Promise<void> {
    const { signal } = this.options;
    await mendNote(this.session, path, signal).catch((error: unknown) => {
      signal?.throwIfAborted();
      warnerFor(this.session, path)(`what a rebuild needs was not copied: ${reasonOf(error)}`);
    });
  }
}
