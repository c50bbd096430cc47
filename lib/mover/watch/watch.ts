import { setMaxListeners } from 'node:events';
import { closeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describeError, errorCode, InputError } from '../../base/errors.js';
import { allFinished } from '../../base/parallel.js';
import { openPermissionGroup, removeAllMarks } from '../../base/posix/fanotify.js';
import { tryLock } from '../../base/posix/lock.js';
import { syncFileSystem } from '../../base/posix/sync.js';
import { nameToText } from '../../base/text/names.js';
import { counted } from '../../base/text/units.js';
import type { CatalogueReader } from '../catalogue/reader.js';
import type { Mover } from '../hsm/mover.js';
import { isRoot } from '../hsm/stub/record.js';
import { Discovery } from './discovery.js';
import { denyOrphans, Gate } from './gate.js';
import { Holder } from './holder.js';
import { Ledger } from './ledger.js';
import type { Log } from './log.js';
import { Recalls } from './recalls.js';
import { serveRequests } from './requests.js';
import { makeRootsOwn, RUN_FOLDER, runFile } from './run-files.js';
import { Stubs } from './stubs.js';
import { Suspects } from './suspects.js';
import { announceReady, dropStoredGroup, storedGroup, storeGroup } from './systemd.js';
import { Tree } from './tree.js';

export interface WatchOptions {
  /** Without one, the tree's stubs are sealed and the watch ends. */
  mover?: Mover;
  /** Knows the stubs that have lost their records. The mover's by default. */
  catalogue?: CatalogueReader;
  /** Where the list of unsealed stubs is kept. It must outlast a reboot. */
  stateFolder: string;
  timeoutSeconds: number;
  /** Asks for an orderly stop. */
  signal: AbortSignal;
  log: Log;
  onReady(status: { stubs: number; holder?: number; tookOver: boolean }): void;
}

export interface WatchSummary {
  recalled: number;
  refused: number;
  sealed: number;
  /** Files and folders that could not be looked at or marked. */
  faults: number;
}

const ROUND_MS = 25;
/** Time for an open that passed the mode check just before the seal to reach the gate. */
const GRACE_MS = 200;

/** Throws an InputError for a folder that cannot be watched. */
export function openTree(folder: Buffer): Tree {
  if (!isRoot()) throw new InputError('ilm watch needs root, as only root may hold back an open. Run it with sudo.');
  return new Tree(folder);
}

/** Recalls a tree's stubs as programs open them, until the signal. The marks stay unless every stub ends up sealed. */
export async function watchTree(tree: Tree, options: WatchOptions): Promise<WatchSummary> {
  makeRootsOwn(RUN_FOLDER);
  const lock = tryLock(runFile(tree.root, 'lock'));
  if (!lock) throw new InputError(`${nameToText(tree.root)} is already watched. Stop that ilm watch first.`);
  try {
    return await new Watcher(tree, options).run();
  } catch (error) {
    throw explainKernelRefusal(error);
  } finally {
    lock.release();
  }
}

class Watcher {
  /** Ends recalls, once no more stubs are taken on. */
  private readonly stop = new AbortController();
  private readonly ledger: Ledger;
  private readonly holder: Holder;
  private readonly group: number;
  private readonly tookOver: boolean;
  private readonly suspects: Suspects;
  private readonly stubs: Stubs;
  private readonly recalls: Recalls;
  private readonly discovery: Discovery;

  constructor(
    private readonly tree: Tree,
    private readonly options: WatchOptions,
  ) {
    const { log } = options;
    setMaxListeners(0, this.stop.signal);
    this.ledger = new Ledger(options.stateFolder, tree.root);
    this.holder = new Holder(tree.root, log);
    const inherited = this.holder.inherit() ?? storedGroup();
    this.tookOver = inherited !== undefined;
    this.group = inherited ?? openPermissionGroup();
    const session = options.mover?.session;
    const catalogue = options.catalogue ?? session?.catalogue;
    this.suspects = new Suspects(tree, { session, catalogue, signal: this.stop.signal, log });
    this.stubs = new Stubs(tree, this.group, this.ledger, this.suspects, log);
    this.recalls = new Recalls(tree, this.stubs, { ...options, signal: this.stop.signal });
    this.discovery = new Discovery(tree, this.stubs, log);
  }

  async run(): Promise<WatchSummary> {
    const { group, options } = this;
    this.holder.hold(group);
    storeGroup(group);
    if (this.tookOver) options.log('warn', 'Took over from a killed watcher', { refused: denyOrphans(group) });
    const gate = new Gate(group, options.log, (reader) => this.recalls.admit(reader), crash);
    let sealed: number | undefined;
    try {
      await this.guardUntilStopped();
      sealed = await this.sealAndUnmark();
    } finally {
      this.stop.abort();
      this.discovery.close();
      await this.suspects.finished();
      await gate.close(sealed !== undefined);
      await this.recalls.finished();
    }
    this.holder.release();
    dropStoredGroup();
    closeSync(group);
    return { ...this.recalls.counts, sealed, faults: this.discovery.faults };
  }

  private async guardUntilStopped(): Promise<void> {
    const { signal, mover } = this.options;
    await this.stubs.markKnown();
    await this.discovery.catchUp(signal);
    if (mover === undefined) return;
    const server = await serveRequests(this.tree.root, (path) => this.discovery.guard(path));
    try {
      await this.stubs.settle(signal);
      if (signal.aborted) return;
      announceReady();
      this.options.onReady({ stubs: this.stubs.count, holder: this.holder.pid, tookOver: this.tookOver });
      // Side by side, so that a long walk does not keep new stubs sealed.
      await allFinished([
        this.repeat(() => this.discovery.catchUp(signal)),
        this.repeat(() => this.stubs.settle(signal)),
      ]);
    } finally {
      server.close();
    }
  }

  private async repeat(step: () => Promise<void>): Promise<void> {
    try {
      while (!this.options.signal.aborted && !this.stop.signal.aborted) await sleep(ROUND_MS).then(step);
    } catch (error) {
      this.stop.abort();
      throw error;
    }
  }

  private async sealAndUnmark(): Promise<number> {
    this.stop.abort();
    await this.recalls.finished();
    await this.suspects.finished();
    const { sealed, failed } = await this.stubs.sealAll();
    if (failed > 0) {
      throw new InputError(
        `${counted(failed, 'stub')} could not be sealed, so the marks stay and readers of stubs wait. ` +
          'Remove the cause, then run ilm watch on the tree again, with or without --seal.',
      );
    }
    if (sealed > 0) syncFileSystem(this.tree.fd);
    this.ledger.remove();
    await sleep(GRACE_MS);
    removeAllMarks(this.group);
    return sealed;
  }
}

/** Without its gate the watcher serves nobody. Dying is safe, and lets it be started again. */
function crash(error: unknown): never {
  throw error;
}

function explainKernelRefusal(error: unknown): unknown {
  if ((error as NodeJS.ErrnoException).syscall !== 'fanotify_init') return error;
  const remedies: Record<string, string> = {
    EPERM: 'Run it as root with CAP_SYS_ADMIN, outside a user namespace.',
    EMFILE: 'Raise fs.fanotify.max_user_groups.',
  };
  const remedy = remedies[errorCode(error) ?? ''] ?? 'It needs Linux 5.9 with CONFIG_FANOTIFY_ACCESS_PERMISSIONS.';
  return new InputError(`ilm watch cannot use fanotify (${describeError(error)}). ${remedy}`);
}
