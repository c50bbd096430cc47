import { closeSync, constants, fchmodSync, fsyncSync, lstatSync, mkdirSync, openSync } from 'node:fs';
import { errorCode, InputError } from '../../../base/errors.js';
import { setTimes } from '../../../base/posix/file-control.js';
import { descriptorPath, inside, withPinned } from '../../../base/posix/pin.js';
import { nameToText } from '../../../base/text/names.js';
import { type ByteString, baseName, parentOf, toBuffer, toByteString } from '../bytes.js';
import { reasonOf } from '../outcome.js';
import { applyAttributes } from '../remote/attributes.js';
import { type Session, warnerFor } from '../session.js';
import type { Defaults } from './rebuild-access.js';
import type { FolderAttributes } from './rebuild-reach.js';

const FOLDER = constants.O_RDONLY | constants.O_DIRECTORY | constants.O_NOFOLLOW;

/** Makes missing folders as `describe` gives them. Folders that exist are left as they are. */
export class FolderMaker {
  private readonly making = new Map<ByteString, Promise<void>>();
  private readonly made = new Map<ByteString, FolderAttributes>();

  constructor(
    private readonly session: Session,
    private readonly describe: (path: Buffer) => Promise<FolderAttributes | undefined>,
    private readonly defaults: Defaults = {},
  ) {}

  ensure(path: Buffer): Promise<void> {
    const making = this.making.get(toByteString(path)) ?? this.make(path);
    this.making.set(toByteString(path), making);
    return making;
  }

  hasMade(path: Buffer): boolean {
    return this.made.has(toByteString(path));
  }

  /** Sets modes and times, children first, and syncs the names. Nothing more may be added to the folders that are done. */
  async finish(isDone: (folder: ByteString) => boolean = (): boolean => true): Promise<void> {
    for (const key of [...this.making.keys()].filter(isDone).sort((a, b) => b.length - a.length)) {
      const path = toBuffer(key);
      const made = this.made.get(key);
      this.making.delete(key);
      this.made.delete(key);
      try {
        await withPinned(path, (pinned) => withFolder(`${descriptorPath(pinned)}/.`, (fd) => settle(fd, made)));
      } catch (error) {
        if (made) warnerFor(this.session, path)(`its mode and times were not set: ${reasonOf(error)}`);
      }
    }
  }

  private async make(path: Buffer): Promise<void> {
    if (path.length === 1) return;
    await this.ensure(parentOf(path));
    if (isFolderThere(path)) return;
    const attributes = (await this.describe(path)) ?? this.fallback(path);
    await withPinned(parentOf(path), (parent) => {
      const name = inside(parent, baseName(path));
      try {
        mkdirSync(name, 0o700);
      } catch (error) {
        if (errorCode(error) === 'EEXIST') return;
        throw error;
      }
      withFolder(name, (fd) => {
        const mode = applyAttributes(fd, { xattrs: {}, ...attributes }, warnerFor(this.session, path));
        // It stays open to its owner until it has been filled.
        fchmodSync(fd, mode | 0o700);
        this.made.set(toByteString(path), { ...attributes, mode });
      });
    });
  }

  private fallback(path: Buffer): FolderAttributes {
    const { defaultMode, defaultUid: uid = -1, defaultGid: gid = -1 } = this.defaults;
    // Whoever may read the files may enter the folder.
    if (defaultMode !== undefined)
      return { mode: 0o700 | (defaultMode & 0o044) | ((defaultMode & 0o044) >> 2), uid, gid };
    warnerFor(this.session, path)('nothing records the owner and mode of this folder, so it gets mode 700.');
    return { mode: 0o700, uid, gid };
  }
}

/** Throws if something else has the name. */
export function isFolderThere(path: Buffer): boolean {
  const existing = lstatSync(path, { throwIfNoEntry: false });
  if (existing === undefined || existing.isDirectory()) return existing !== undefined;
  throw new InputError(`${nameToText(path)} is in the way: it is not a directory, and symlinks are not followed.`);
}

function settle(fd: number, made: FolderAttributes | undefined): void {
  if (made?.atime && made.mtime) setTimes(fd, BigInt(made.atime), BigInt(made.mtime));
  if (made) fchmodSync(fd, made.mode);
  fsyncSync(fd);
}

function withFolder(path: Buffer | string, use: (fd: number) => void): void {
  const fd = openSync(path, FOLDER);
  try {
    use(fd);
  } finally {
    closeSync(fd);
  }
}
