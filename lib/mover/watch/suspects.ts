import { Slots } from '../../base/parallel.js';
import type { Handle } from '../../base/posix/file-handle.js';
import { currentPath, descriptorPath } from '../../base/posix/pin.js';
import type { CatalogueReader } from '../catalogue/reader.js';
import { mend, noteFile } from '../hsm/actions/mend.js';
import { reasonOf, Stop } from '../hsm/outcome.js';
import { CONDITIONS, type StubSummary, summarize } from '../hsm/scan-state.js';
import type { Session } from '../hsm/session.js';
import { requireUnopened } from '../hsm/stub/guard.js';
import { hasSeal, hasStubsBlocks } from '../hsm/stub/likeness.js';
import { ManagedFile, withManagedFile } from '../hsm/stub/managed-file.js';
import { inodeOf, isOffline } from '../hsm/stub/record.js';
import { strayMarkers } from '../hsm/stub/witnesses.js';
import type { Log } from './log.js';
import { describeFile, type Tree } from './tree.js';

export interface SuspectSettings {
  /** Without one, nothing is mended. */
  session?: Session;
  catalogue?: CatalogueReader;
  signal: AbortSignal;
  log: Log;
}

/** What a closer look has found. `busy` means that a program, such as the one that makes the file, still has it open. */
export type Finding = 'stub' | 'whole' | 'busy' | 'in doubt';

const AT_ONCE = 4;

/** Files that may be stubs though no record of their own says so, because a tool has stripped or copied attributes. */
export class Suspects {
  private readonly running = new Map<Handle, Promise<void>>();
  private readonly slots = new Slots(AT_ONCE);

  constructor(
    private readonly tree: Tree,
    private readonly settings: SuspectSettings,
  ) {}

  /** For a file without a stub's record. One that `wasMarked` needs no other witness than its missing blocks. */
  includes(pinned: number, wasMarked: boolean): boolean {
    const summary = this.summaryOf(pinned);
    if (summary?.state === 'migrated') return !summary.isOwners;
    const marks = new ManagedFile(pinned, 'pinned').load().marks(Buffer.alloc(0));
    // A whole copy must lose its marker before it is written to, or it would pass for a stub that was.
    if (marks.stat.size > 0n && strayMarkers(marks).some(({ byRoot }) => byRoot)) return true;
    return wasMarked && summary === undefined && marks.record === undefined && hasStubsBlocks(marks.stat, 0);
  }

  /** Whether a file's record was copied from another, or left unfinished by a mover. */
  hasUncheckedRecord(pinned: number): boolean {
    const file = new ManagedFile(pinned, 'pinned').load();
    const inode = inodeOf(file.stat());
    if (file.record === undefined || this.settings.session === undefined) return false;
    if (!isOffline(file.record)) return file.record.phase === 'switching';
    return file.record.inode !== inode && this.settings.catalogue?.byInode(inode)[0]?.file.state !== 'migrated';
  }

  /** Keeps the watcher's catalogue in step with a file that the caller has claimed, whichever mover changed it. */
  remember(pinned: number): void {
    const { session } = this.settings;
    const file = new ManagedFile(pinned, 'pinned').load();
    if (session === undefined || file.record === undefined) return;
    const isKnownStub = (): boolean => session.catalogue.byInode(inodeOf(file.stat()))[0]?.file.state === 'migrated';
    if (isOffline(file.record) || isKnownStub()) noteFile(session, file, pathOf(pinned));
  }

  /** Looks at a file's content in the background, and gives a stub its record back. */
  examine(handle: Handle, then: (finding: Finding, pinned: number) => Promise<void>): void {
    const { session, signal, log } = this.settings;
    if (session === undefined || signal.aborted || this.running.has(handle)) return;
    const work = this.slots
      .use(() => this.tree.withInode(handle, async (pinned) => then(await this.mend(session, pinned), pinned)))
      .catch((error) => signal.aborted || log('error', `A file could not be examined: ${reasonOf(error)}`))
      .then(() => void this.running.delete(handle));
    this.running.set(handle, work);
  }

  async finished(): Promise<void> {
    while (this.running.size > 0) await Promise.all(this.running.values());
  }

  /** Seals a stub that has yet to get its record back. Its marker keeps its mode. */
  seal(pinned: number): boolean {
    const summary = this.summaryOf(pinned);
    const file = new ManagedFile(pinned, 'pinned');
    if (!summary?.condition || !summary.record || hasSeal(file.stat())) return false;
    if (!hasStubsBlocks(file.stat(), summary.record.kept)) return false;
    file.seal({ ...summary.record, mode: summary.mode });
    return true;
  }

  private summaryOf(pinned: number): StubSummary | undefined {
    const { mode } = new ManagedFile(pinned, 'pinned').stat();
    return summarize(descriptorPath(pinned), Number(mode), this.settings.catalogue);
  }

  private async mend(session: Session, pinned: number): Promise<Finding> {
    const { signal, log } = this.settings;
    signal.throwIfAborted();
    try {
      return await withManagedFile(pinned, { signal }, async (file) => {
        await requireUnopened(file);
        await mend(session, file, pathOf(pinned), signal);
        this.remember(pinned);
        return file.record && isOffline(file.record) ? 'stub' : 'whole';
      });
    } catch (error) {
      if (signal.aborted) throw error;
      if (error instanceof Stop && error.result.cause === 'open') return 'busy';
      const seen = CONDITIONS[this.summaryOf(pinned)?.condition ?? 'unknown'];
      log('error', `A file stays guarded (${seen}): ${reasonOf(error)}`, { path: describeFile(pinned) });
      return 'in doubt';
    }
  }
}

function pathOf(pinned: number): Buffer {
  try {
    return currentPath(pinned);
  } catch {
    // Deeper than PATH_MAX. The catalogue knows it by its inode.
    return Buffer.from('/');
  }
}
