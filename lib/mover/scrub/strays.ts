// Files of the scrubbed trees that the walk does not meet. They need their copies too, above all when a target is retired.
import { InputError } from '../../base/errors.js';
import { readMounts } from '../../base/posix/mounts.js';
import { type Item, type KnownFile, liveCopies, liveFiles } from '../catalogue/item.js';
import { relianceOf, reliesOn } from '../catalogue/reliance.js';
import { fileAt, withInode } from '../catalogue/whereabouts.js';
import { type ByteString, isWithin, toBuffer, toByteString } from '../hsm/bytes.js';
import { serves } from '../hsm/config/naming.js';
import type { Session } from '../hsm/session.js';
import { inodeOf } from '../hsm/stub/record.js';

export interface Stray {
  path: Buffer;
  /** Set if no path leads to the file. `path` is then its last known name, and only the catalogue tells of its copies. */
  hiddenAs?: KnownFile['state'];
}

export class StrayFinder {
  private readonly mounted = new Set(readMounts().map(({ point }) => point));
  private readonly reported = new Set<ByteString>();

  constructor(
    private readonly session: Session,
    private readonly folders: ByteString[],
    private readonly onUnreadable: (path: Buffer, error: unknown) => void,
  ) {}

  /** `wasMet` says whether the walk found a file of this item. */
  of(item: Item, wasMet: boolean): Stray[] {
    if (liveCopies(item).length === 0 || !item.files.some(({ path }) => this.isScrubbed(path))) return [];
    const files = liveFiles(item).filter(({ path }) => this.isScrubbed(path) || !this.isServed(toBuffer(path)));
    if (wasMet && files.length === 1 && files.every(({ path }) => this.isScrubbed(path))) return [];
    const strays = files.flatMap((file) => {
      try {
        const stray = this.locate(item, file);
        return stray && !(stray.hiddenAs && wasMet) ? [stray] : [];
      } catch {
        // A folder that cannot be read does not excuse the copies.
        return wasMet ? [] : [hidden(file)];
      }
    });
    // A file's old and new entries lead to one name.
    return [...new Map(strays.map((stray) => [toByteString(stray.path), stray])).values()];
  }

  private locate(item: Item, known: KnownFile): Stray | undefined {
    const path = toBuffer(known.path);
    const there = fileAt(path);
    if (there && inodeOf(there.stat) === known.inode) return this.unlessCovered(path);
    if (known.mount !== undefined && this.isUnmounted(known.mount)) return hidden(known);
    return withInode(known, (file, isNamed) => {
      if (!reliesOn(relianceOf(this.session.catalogue, file), item)) return undefined;
      return isNamed ? this.unlessCovered(file.path) : hidden(known);
    });
  }

  /** A file in another served tree is left to the scrub of that one. */
  private unlessCovered(path: Buffer): Stray | undefined {
    return this.isScrubbed(toByteString(path)) || this.isServed(path) ? undefined : { path };
  }

  private isUnmounted(point: ByteString): boolean {
    if (this.mounted.has(point)) return false;
    if (!this.reported.has(point)) {
      const reason =
        'it is not mounted, and migrated files were on it. If they are gone for good, run ilm catalogue --write-off on it.';
      this.onUnreadable(toBuffer(point), new InputError(reason));
      this.reported.add(point);
    }
    return true;
  }

  private isScrubbed(path: ByteString): boolean {
    return this.folders.some((folder) => isWithin(path, folder));
  }

  private isServed(path: Buffer): boolean {
    return this.session.config.targets.some((target) => serves(target, path));
  }
}

const hidden = ({ path, state }: KnownFile): Stray => ({ path: toBuffer(path), hiddenAs: state });
