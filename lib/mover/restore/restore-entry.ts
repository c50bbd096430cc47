// Restores one row of a snapshot.
import { type BigIntStats, lstatSync, readlinkSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import { nameToText } from '../../base/text/names.js';
import type { AccessReader } from '../catalogue/files/access.js';
import {
  alreadyExists,
  type CreateOptions,
  dropHiddenName,
  keptBytes,
  rebuildFile,
  rebuildLink,
  rebuildSymlink,
  requireObject,
  symlinkTarget,
} from '../hsm/actions/rebuild-file.js';
import { type FolderMaker, isFolderThere } from '../hsm/actions/rebuild-folders.js';
import { type LostFolders, narrowed } from '../hsm/actions/rebuild-reach.js';
import { parentOf } from '../hsm/bytes.js';
import { serves } from '../hsm/config/naming.js';
import type { Result } from '../hsm/outcome.js';
import type { Attributes } from '../hsm/remote/attributes.js';
import { type Entry, requireWarm } from '../hsm/remote/catalog.js';
import { ColdNotes } from '../hsm/remote/cold-notes.js';
import { foldersAbove } from '../hsm/remote/folders-above.js';
import { requireStubConsent, type Session, warnerFor } from '../hsm/session.js';
import { type FileState, inodeOf } from '../hsm/stub/record.js';
import { fileAttributes } from './attributes.js';
import { isUntouched, looksAlike, stateIfSame } from './existing.js';
import { isSameInode } from './identity.js';
import type { FirstName, FirstNames } from './links.js';
import type { Placement } from './placement.js';
import type { Row } from './rows.js';
import type { HeldVersion, VersionFinder } from './versions.js';

export interface EntryOptions {
  /** Makes stubs, and fetches no content. */
  stub?: boolean;
  /** Replaces a file or symlink that differs. */
  overwrite?: boolean;
  /** Changes nothing. What would be `done` is reported so. */
  dryRun?: boolean;
  signal?: AbortSignal;
}

/** What the rows of one batch share. */
export interface Workshop {
  session: Session;
  options: EntryOptions;
  placement: Placement;
  finder: VersionFinder;
  folders: FolderMaker;
  lostFolders: LostFolders;
  scanned: AccessReader;
  firstNames: FirstNames;
}

const unchanged = (state?: FileState): Result => ({ status: 'unchanged', state, bytes: 0 });

export class EntryRestore {
  private version: HeldVersion | undefined;
  private notes: Entry[] = [];
  /** Why the look-up failed. It matters only if the file has to be made. */
  private failure: unknown;

  constructor(
    private readonly shop: Workshop,
    readonly row: Row,
    readonly path: Buffer,
  ) {}

  /** Looks the row up on the targets. That is done for a whole batch first, as it also tells about the folders. */
  async prepare(): Promise<void> {
    const { row } = this;
    const { finder, lostFolders } = this.shop;
    try {
      if (row.kind === 'symlink') this.notes = await finder.findSymlink(row);
      const stat = row.kind === 'file' ? this.existing() : undefined;
      if (row.kind === 'file' && !(stat && isUntouched(row, stat))) this.version = await finder.find(row);
    } catch (error) {
      this.failure = error;
    }
    lostFolders.learn(row.path, this.version?.attributes ?? this.notes[0]?.attributes);
  }

  async run(): Promise<Result> {
    const { dryRun, signal } = this.shop.options;
    try {
      return await this.restore();
    } catch (error) {
      if (!(error instanceof ColdNotes)) throw error;
      throw dryRun ? error.waiting('A real run asks for it.') : await error.thaw(signal);
    }
  }

  private async restore(): Promise<Result> {
    const { row, path } = this;
    const { firstNames, options } = this.shop;
    if (row.kind === 'folder') return this.restoreFolder();
    const stat = this.existing();
    if (stat?.isDirectory()) throw new InputError('a folder is in its way.');
    if (row.kind === 'special') {
      if (stat && isSameInode(row, inodeOf(stat))) return unchanged();
      throw new InputError('it was a device, FIFO or socket, of which nothing is stored.');
    }
    if (stat && !options.dryRun) await dropHiddenName(path, stat);
    const result = await (row.kind === 'symlink' ? this.restoreSymlink(stat) : this.restoreFile(stat));
    const ino = options.dryRun ? 0n : lstatSync(path, { bigint: true }).ino;
    firstNames.add(row, { path, ino, state: result.state });
    return result;
  }

  /** Throws if a symlink or a file is where one of its folders should be. */
  private existing(): BigIntStats | undefined {
    const hasFolders = foldersAbove(this.path).reverse().every(isFolderThere);
    return hasFolders ? lstatSync(this.path, { bigint: true, throwIfNoEntry: false }) : undefined;
  }

  private async restoreFolder(): Promise<Result> {
    const { folders, options } = this.shop;
    if (options.dryRun) return this.existing() && isFolderThere(this.path) ? unchanged() : { status: 'done', bytes: 0 };
    await folders.ensure(this.path);
    return folders.hasMade(this.path) ? { status: 'done', bytes: 0 } : unchanged();
  }

  private async restoreSymlink(stat: BigIntStats | undefined): Promise<Result> {
    const { row, path } = this;
    const { session, options, folders } = this.shop;
    if (stat?.isSymbolicLink() && looksAlike(row, stat) && isSameInode(row, inodeOf(stat))) return unchanged();
    const { target, attributes: stored } = await this.readSymlink();
    if (stat?.isSymbolicLink() && readlinkSync(path, 'buffer').equals(target)) return unchanged();
    if (stat && !options.overwrite) throw alreadyExists();
    if (options.dryRun) return { status: 'done', bytes: 0 };
    await folders.ensure(parentOf(path));
    const attributes = fileAttributes(row, stored && { mtime: stored.mtime, attributes: stored }, () => {});
    await rebuildSymlink(session, path, target, attributes, this.createOptions());
    return { status: 'done', bytes: 0 };
  }

  private async readSymlink(): Promise<{ target: Buffer; attributes?: Attributes }> {
    let { failure } = this;
    for (const note of this.notes) {
      try {
        const target = await symlinkTarget(note, this.shop.options.signal);
        if (target.length === this.row.size) return { target, attributes: note.attributes };
      } catch (error) {
        failure = error instanceof ColdNotes ? error : new Error(note.endpoint.explain(error));
      }
    }
    throw (
      failure ?? new InputError('it was a symlink, and where it led then is not stored. ilm ngmigrate stores that.')
    );
  }

  private async restoreFile(stat: BigIntStats | undefined): Promise<Result> {
    const { row, path, version } = this;
    const { session, options, folders, firstNames } = this.shop;
    const state = stat && (await stateIfSame(row, version, { path, stat }, options.signal));
    if (state) return unchanged(state);
    const first = firstNames.of(row) ?? (await this.survivingName());
    if (version === undefined && first === undefined && row.size !== 0) throw this.failure ?? this.neverStored();
    if (stat && !options.overwrite) throw alreadyExists();
    const create = this.createOptions();
    if (first === undefined) requireWarm(version?.entries ?? [], { withContent: !options.stub });
    if (options.dryRun) return first ? { status: 'done', state: first.state, bytes: 0 } : this.rehearse(create);
    await folders.ensure(parentOf(path));
    if (first === undefined)
      return rebuildFile(session, path, version ?? { size: 0, sources: [] }, await this.attributes(), create);
    await rebuildLink(session, path, first, create);
    return { status: 'done', state: first.state, bytes: 0 };
  }

  /** Another name of the file may never have been lost. */
  private async survivingName(): Promise<FirstName | undefined> {
    const { row, version } = this;
    const { placement, options } = this.shop;
    for (const path of row.names.filter((name) => !name.equals(row.path)).map((name) => placement.placeOf(name))) {
      try {
        const stat = lstatSync(path, { bigint: true });
        const state = await stateIfSame(row, version, { path, stat }, options.signal);
        if (state) return { path, ino: stat.ino, state };
      } catch {
        // That name is reported when its turn comes.
      }
    }
    return undefined;
  }

  private async rehearse(create: CreateOptions): Promise<Result> {
    const { row, path, version } = this;
    const { session } = this.shop;
    const isStub = keptBytes(session, path, row.size, create) !== undefined;
    if (isStub) await requireStubConsent(session, path);
    if (version && row.size > 0) await requireObject(version, create.signal);
    const state = isStub ? 'migrated' : create.as === 'resident' ? 'resident' : 'premigrated';
    return { status: 'done', state, bytes: row.size };
  }

  private async attributes(): Promise<Attributes> {
    const { row, path } = this;
    const warn = warnerFor(this.shop.session, path);
    const attributes = fileAttributes(row, this.version, warn);
    if (this.version === undefined) attributes.plainMode = this.shop.scanned.at(row.path)?.plainMode;
    return narrowed(attributes, await this.shop.lostFolders.safeBits(row.path, path, attributes.gid), warn);
  }

  /** Outside the targets' trees nothing would look after a record, so a file with its content gets none. */
  private createOptions(): CreateOptions {
    const { session, options, placement } = this.shop;
    const { stub, overwrite, signal } = options;
    const isServed = session.config.targets.some((target) => serves(target, this.path));
    const as = this.row.size === 0 ? 'resident' : stub ? 'stub' : isServed ? 'premigrated' : 'resident';
    return { as, overwrite, signal, links: this.row.names.map((name) => placement.placeOf(name)) };
  }

  private neverStored(): InputError {
    const { row, path } = this;
    if (row.state !== 'resident')
      return new InputError(
        'no target has an object of the size and modification time that the snapshot saw. ' +
          'If it was a stub that had been written to or touched, ilm ngrecall --premigrate rebuilds what was migrated.',
      );
    const isStillThere = !path.equals(row.path) && hasOriginal(row);
    const remedy = isStillThere ? ` Copy it from ${nameToText(row.path)}, where it still is.` : '';
    return new InputError(`this version was never migrated, so no target has its content.${remedy}`);
  }
}

function hasOriginal(row: Row): boolean {
  try {
    return isUntouched(row, lstatSync(row.path, { bigint: true }));
  } catch {
    return false;
  }
}
