import { type BigIntStats, fstatSync, readlinkSync } from 'node:fs';
import { inside, withPinned } from '../../../base/posix/pin.js';
import { percentEncode } from '../../../base/text/names.js';
import { baseName, parentOf, toBuffer, toByteString } from '../bytes.js';
import { configuredName, serves } from '../config/naming.js';
import type { Result } from '../outcome.js';
import { readAttributes } from '../remote/attributes.js';
import type { Endpoint } from '../remote/endpoint.js';
import { liveAttributes, refreshCopy } from '../remote/live-attributes.js';
import { folderKey } from '../remote/names.js';
import { type Note, saveNote } from '../remote/notes.js';
import { loadOrigin } from '../remote/objects.js';
import { type Session, warnerFor } from '../session.js';
import { ManagedFile } from '../stub/managed-file.js';
import { inodeOf, isOffline, type StubRecord } from '../stub/record.js';
import { TargetTrouble } from '../targets/target.js';
import { Faults } from '../trouble.js';

/** Stores what a rebuild needs besides content: folders, symlinks, and the other names of a file. Lasts one batch. */
export class NoteKeeper {
  private readonly folders = new Map<string, Promise<void>>();

  constructor(
    private readonly session: Session,
    private readonly signal?: AbortSignal,
  ) {}

  /** A folder or symlink that was asked for by name. It stays as it is. */
  async saveNamed(path: Buffer, pinned: number, stat: BigIntStats): Promise<Result> {
    const isFolder = stat.isDirectory();
    const child = Buffer.concat([path, Buffer.from('/x')]);
    const endpoints = this.session.endpoints.filter(
      ({ config }) => serves(config, path) || (isFolder && serves(config, child)),
    );
    if (endpoints.length === 0 && !isFolder) throw noTarget();
    const link = isFolder
      ? undefined
      : await withPinned(parentOf(path), (fd) => readlinkSync(inside(fd, baseName(path)), 'buffer'));
    for (const endpoint of endpoints) {
      if (link && !endpoint.keepsMetadata)
        warnerFor(this.session, path)(`target ${endpoint.name} keeps no metadata, and so no symlinks.`);
      try {
        await (link ? this.save(endpoint, 'symlink', path, pinned, link) : this.saveFolder(endpoint, path));
      } catch (error) {
        throw new Faults().add(endpoint, error, 'write').error();
      }
      await this.saveParents(endpoint, path);
    }
    return { status: endpoints.length > 0 ? 'done' : 'unchanged', state: 'resident', bytes: 0, isMetadata: true };
  }

  /**
   * The folders above a file, this name of it if its object has another, and a stub's owner and mode if they have changed.
   * A failure here is only a warning. With `waits`, a target's trouble is thrown, so that a later try saves them.
   */
  async saveAround(path: Buffer, fd: number, record: StubRecord, waits: boolean = false): Promise<void> {
    const file = new ManagedFile(fd, 'pinned');
    const hasReturned = isOffline(record) && this.enterStub(path, file, record);
    for (const endpoint of this.session.endpoints) {
      const warn = (error: unknown): void => this.warn(endpoint, path, error, waits);
      if (isOffline(record)) await this.saveAccess(endpoint, path, file).catch(warn);
      if (!serves(endpoint.config, path)) continue;
      await this.saveParents(endpoint, path, waits);
      await this.saveName(endpoint, path, file, record, hasReturned).catch(warn);
    }
  }

  /** Tells the catalogue what a stub's name, owner and mode are. Gives whether other content has had the name last. */
  private enterStub(path: Buffer, file: ManagedFile, record: StubRecord): boolean {
    const { catalogue } = this.session;
    const [last] = catalogue.byPath(path);
    const stat = file.stat();
    const live = file.withLiveOwner(record);
    const isOwn = last?.item.uuid === record.uuid;
    const isKnown =
      isOwn &&
      last.file.inode === inodeOf(stat) &&
      last.file.gone === undefined &&
      (['mode', 'uid', 'gid'] as const).every((field) => last.file[field] === live[field]);
    if (!isKnown) catalogue.recordFile(path, live, stat);
    return last !== undefined && !isOwn;
  }

  private async saveAccess(endpoint: Endpoint, path: Buffer, file: ManagedFile): Promise<void> {
    const { record } = file.load();
    const copy = record?.copies.find(({ key }) => key === endpoint.config.storageKey);
    if (record === undefined || copy === undefined) return;
    const attributes = liveAttributes(file, record, path, endpoint, warnerFor(this.session, path));
    const refreshed = await refreshCopy(endpoint, copy, { uuid: record.uuid, attributes, signal: this.signal });
    if (refreshed !== copy)
      file.save({ ...record, copies: record.copies.with(record.copies.indexOf(copy), refreshed) });
  }

  /** A name needs a note unless the object has it, and nothing has been stored under it since. */
  private async saveName(
    endpoint: Endpoint,
    path: Buffer,
    file: ManagedFile,
    record: StubRecord,
    hasReturned: boolean,
  ): Promise<void> {
    const { copies, uuid } = record;
    const [holding] = endpoint.holdings(copies.filter(({ key }) => key === endpoint.config.storageKey));
    if (holding === undefined) return;
    const isNamedWith = (suffix: string): boolean =>
      configuredName(endpoint.config, path, suffix)?.location === holding.copy.location;
    if (!hasReturned && (isNamedWith('') || isNamedWith(`.${uuid}`))) return;
    const info = await (await endpoint.target()).head(holding.key, this.signal);
    if (!info) return;
    if (!hasReturned && (await loadOrigin(endpoint, info, this.signal))?.path === percentEncode(path, '/')) return;
    const attributes = liveAttributes(file, record, path, endpoint, () => {});
    const body = Buffer.concat([Buffer.from(`${uuid} `), toBuffer(holding.copy.location)]);
    await saveNote(endpoint, { kind: 'link', path, body, attributes }, this.signal);
  }

  private async saveParents(endpoint: Endpoint, path: Buffer, waits: boolean = false): Promise<void> {
    if (!endpoint.config.saveFolders) return;
    for (let folder = parentOf(path); folder.length > 1; folder = parentOf(folder)) {
      const isBelowTop = (folderKey(endpoint, folder)?.length ?? 0) > endpoint.storeRoot.length;
      if (!isBelowTop || this.folders.has(`${endpoint.name}\0${toByteString(folder)}`)) return;
      await this.saveFolder(endpoint, folder).catch((error) => this.warn(endpoint, folder, error, waits));
    }
  }

  private saveFolder(endpoint: Endpoint, folder: Buffer): Promise<void> {
    const id = `${endpoint.name}\0${toByteString(folder)}`;
    const saving =
      this.folders.get(id) ?? withPinned(folder, (fd) => this.save(endpoint, 'folder', folder, fd, Buffer.alloc(0)));
    this.folders.set(id, saving);
    // The next file in the folder tries again.
    saving.catch((error: unknown) => error instanceof TargetTrouble && this.folders.delete(id));
    return saving;
  }

  private save(endpoint: Endpoint, kind: Note['kind'], path: Buffer, fd: number, body: Buffer): Promise<void> {
    const stat = fstatSync(fd, { bigint: true });
    const attributes = readAttributes(fd, stat, path, endpoint.config, warnerFor(this.session, path));
    return saveNote(endpoint, { kind, path, body, attributes }, this.signal);
  }

  private warn(endpoint: Endpoint, path: Buffer, error: unknown, waits: boolean): void {
    if (waits && error instanceof TargetTrouble) throw new Faults().add(endpoint, error, 'write').error();
    if (!this.signal?.aborted)
      warnerFor(this.session, path)(`what a rebuild needs was not saved on ${endpoint.explain(error)}`);
  }
}

export function noTarget(): Error {
  return new Error("no chosen target's LocalFileRegex matches its path. See ilm ngenea check PATH.");
}
