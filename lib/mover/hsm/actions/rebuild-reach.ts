// What is known of the folders that lost files were in, and so of who could reach those files.
import { percentEncode } from '../../../base/text/names.js';
import type { AccessReader } from '../../catalogue/files/access.js';
import { type ByteString, toByteString } from '../bytes.js';
import { ACCESS_ACL, modeWithoutAcl } from '../remote/acl.js';
import type { Attributes } from '../remote/attributes.js';
import { type Catalog, requireWarm } from '../remote/catalog.js';
import { type FolderAccess, foldersAbove, liveFolderAccess, parseFoldersAbove } from '../remote/folders-above.js';
import { type Session, warnerFor } from '../session.js';
import { newestAttributes } from './rebuild-access.js';

/** Times and extended attributes are known only from a note or a snapshot. */
export type FolderAttributes = FolderAccess & Partial<Attributes>;

export class LostFolders {
  private readonly sighted = new Map<ByteString, FolderAccess & { seen: number }>();
  private readonly described = new Map<ByteString, Promise<FolderAttributes | undefined>>();

  constructor(
    private readonly session: Session,
    private readonly catalogs: Catalog[],
    private readonly scanned: AccessReader,
  ) {}

  /** Takes what a file's attributes say of the folders above it. Call it before `describe`. */
  learn(path: Buffer, attributes: Attributes | undefined): void {
    if (attributes?.path !== percentEncode(path, '/')) return;
    const { folders, seen = 0 } = attributes;
    for (const [folder, access] of parseFoldersAbove(path, folders)) {
      const key = toByteString(folder);
      if (seen >= (this.sighted.get(key)?.seen ?? 0)) this.sighted.set(key, { ...access, seen });
    }
  }

  /** The folder as it was last seen, which is as it is now if it was never lost. */
  describe(folder: Buffer): Promise<FolderAttributes | undefined> {
    const found = this.described.get(toByteString(folder)) ?? this.lookUp(folder);
    this.described.set(toByteString(folder), found);
    return found;
  }

  /** The bits of a mode that, at `path`, reach nobody whom the folders above `lostPath` kept out. */
  async safeBits(lostPath: Buffer, path: Buffer, gid: number): Promise<number> {
    const then = await Promise.all(foldersAbove(lostPath).map((folder) => this.describe(folder)));
    const reached = bitsReached(then, gid);
    return reached === 0o7777
      ? reached
      : reached | (0o077 & ~bitsReached(foldersAbove(path).map(liveFolderAccess), gid));
  }

  private async lookUp(folder: Buffer): Promise<FolderAttributes | undefined> {
    const live = liveFolderAccess(folder);
    const note = await this.noteOf(folder, live === undefined);
    const sighted = this.sighted.get(toByteString(folder));
    const stored = sighted && sighted.seen > (note?.seen ?? 0) ? { ...note, ...sighted } : note;
    const recorded = this.withLaterScan(folder, stored);
    // A folder that was made after the record, by mkdir -p for instance, is not the one that held the files.
    const isSameFolder = live && Math.floor(live.born) <= (recorded?.seen ?? Number.POSITIVE_INFINITY);
    const access = isSameFolder ? { ...recorded, ...live } : recorded;
    const hasItsAcl = note?.xattrs[ACCESS_ACL] !== undefined && access?.plainMode !== undefined;
    if (access && access !== note && !hasItsAcl && note) {
      const xattrs = Object.entries(note.xattrs).filter(([name]) => name !== ACCESS_ACL);
      return { ...access, xattrs: Object.fromEntries(xattrs) };
    }
    return hasItsAcl ? { ...access, plainMode: undefined } : access;
  }

  /** A folder may have been closed, or given to someone else, since the last migration below it. */
  private withLaterScan(folder: Buffer, stored: FolderAttributes | undefined): FolderAttributes | undefined {
    const scanned = this.scanned.at(folder);
    if (scanned === undefined || stored === undefined) return stored ?? scanned;
    if (scanned.seen <= (stored.seen ?? 0)) return stored;
    // A rebuild cannot tell whether the files were ever in a folder that was made later, so that can only narrow it.
    const isLater = this.scanned.snapshotId === undefined && Math.floor(scanned.born) > (stored.seen ?? 0);
    if (!isLater) return { ...stored, ...scanned };
    return { ...stored, mode: stored.mode & ((scanned.mode & (scanned.plainMode ?? -1)) | 0o7700) };
  }

  private async noteOf(folder: Buffer, isLost: boolean): Promise<Attributes | undefined> {
    const notes = this.catalogs.map(async (catalog) => {
      try {
        return (await catalog.folderNote(folder)) ?? [];
      } catch (error) {
        if (isLost) warnerFor(this.session, folder)(`its note was not read from ${catalog.endpoint.explain(error)}`);
        return [];
      }
    });
    const found = (await Promise.all(notes)).flat();
    requireWarm(found);
    return newestAttributes(found.map(({ attributes }) => attributes));
  }
}

/** Clears the bits for others, and for the group `gid`, if one of the folders keeps them out. */
function bitsReached(folders: (FolderAttributes | undefined)[], gid: number): number {
  let bits = 0o7777;
  for (const folder of folders) {
    if (folder === undefined) continue;
    const acl = folder.xattrs?.[ACCESS_ACL];
    const mode = acl ? modeWithoutAcl(Buffer.from(acl, 'base64'), folder.mode) : folder.mode & (folder.plainMode ?? -1);
    if (!(mode & 0o001)) bits &= ~0o007;
    if (!(mode & (folder.gid === gid ? 0o010 : 0o001))) bits &= ~0o070;
  }
  return bits;
}

/** Narrows a mode to `safeBits`, and says so. */
export function narrowed<T extends { mode: number }>(attributes: T, safeBits: number, warn: (text: string) => void): T {
  const mode = attributes.mode & safeBits;
  if (mode === attributes.mode) return attributes;
  warn(
    `it gets mode ${mode.toString(8)}, not ${attributes.mode.toString(8)}: its folder is more open than the lost one was.`,
  );
  return { ...attributes, mode };
}
