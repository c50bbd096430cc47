import { closeSync, constants, fchmodSync, fchownSync, lstatSync, mkdirSync, openSync } from 'node:fs';
import { errorCode, InputError } from '../../../base/errors.js';
import { setTimes } from '../../../base/posix/file-control.js';
import { inside, withPinned } from '../../../base/posix/pin.js';
import { nameToText } from '../../../base/text/names.js';
import { baseName, parentOf, toByteString } from '../bytes.js';
import { type Attributes, applyAttributes, applyOwner } from '../remote/attributes.js';
import type { Catalog, Entry } from '../remote/catalog.js';
import { type Session, warnerFor } from '../session.js';

export interface Defaults {
  /** For objects that record none. */
  defaultMode?: number;
  defaultUid?: number;
  defaultGid?: number;
}

const FOLDER = constants.O_RDONLY | constants.O_DIRECTORY | constants.O_NOFOLLOW;

/** Makes missing folders as the targets describe them. Folders that exist are left as they are. */
export class FolderMaker {
  private readonly making = new Map<string, Promise<void>>();
  private readonly made = new Map<string, { path: Buffer; mode?: number; attributes?: Attributes }>();

  constructor(
    private readonly session: Session,
    private readonly catalogs: Catalog[],
    private readonly defaults: Defaults,
  ) {}

  ensure(path: Buffer): Promise<void> {
    const making = this.making.get(toByteString(path)) ?? this.make(path);
    this.making.set(toByteString(path), making);
    return making;
  }

  hasMade(path: Buffer): boolean {
    return this.made.has(toByteString(path));
  }

  private async make(path: Buffer): Promise<void> {
    if (path.length === 1) return;
    await this.ensure(parentOf(path));
    const existing = lstatSync(path, { throwIfNoEntry: false });
    if (existing?.isDirectory()) return;
    if (existing)
      throw new InputError(`${nameToText(path)} is in the way: it is not a directory, and symlinks are not followed.`);
    const note = await this.noteOf(path);
    await withPinned(parentOf(path), (parent) => {
      const name = inside(parent, baseName(path));
      try {
        mkdirSync(name, note ? 0o700 : 0o777);
      } catch (error) {
        if (errorCode(error) === 'EEXIST') return;
        throw error;
      }
      withFolder(name, (fd) => this.describe(path, fd, note));
    });
  }

  private describe(path: Buffer, fd: number, note: Entry | undefined): void {
    const warn = warnerFor(this.session, path);
    const { defaultUid: uid = -1, defaultGid: gid = -1 } = this.defaults;
    const mode = note?.attributes && applyAttributes(fd, note.attributes, note.endpoint.config, warn);
    // It stays open to its owner until it has been filled.
    if (mode !== undefined) fchmodSync(fd, mode | 0o700);
    else applyOwner((...owner) => fchownSync(fd, ...owner), { uid, gid }, warn);
    this.made.set(toByteString(path), { path, mode, attributes: note?.attributes });
  }

  private async noteOf(path: Buffer): Promise<Entry | undefined> {
    const results = await Promise.allSettled(this.catalogs.map((catalog) => catalog.folderNote(path)));
    const notes = results.flatMap((result) => (result.status === 'fulfilled' && result.value ? [result.value] : []));
    const failed = results.findIndex(({ status }) => status === 'rejected');
    if (notes.length === 0 && failed >= 0) {
      warnerFor(
        this.session,
        path,
      )(`it gets the default owner and mode, as target ${this.catalogs[failed]?.endpoint.name} did not answer.`);
    }
    return notes.sort((a, b) => b.saved - a.saved)[0];
  }

  /** Sets modes and times, children first, now that nothing more is added. */
  async finish(): Promise<void> {
    for (const { path, mode, attributes } of [...this.made.values()].sort((a, b) => b.path.length - a.path.length)) {
      if (mode === undefined || attributes === undefined) continue;
      await withPinned(parentOf(path), (parent) =>
        withFolder(inside(parent, baseName(path)), (fd) => {
          setTimes(fd, BigInt(attributes.atime), BigInt(attributes.mtime));
          fchmodSync(fd, mode);
        }),
      );
    }
  }
}

function withFolder(path: Buffer, use: (fd: number) => void): void {
  const fd = openSync(path, FOLDER);
  try {
    use(fd);
  } finally {
    closeSync(fd);
  }
}
