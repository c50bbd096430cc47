import { describeError, InputError } from '../../base/errors.js';
import { toByteString } from '../hsm/bytes.js';
import { catalogueFolder } from './files/folder.js';
import { type KeyKind, keyHash, sizeAndTime } from './files/keys.js';
import { Parts } from './files/parts.js';
import { type Item, inodeNumber, type KnownFile, type Match, mergeItems, wholeSeconds } from './item.js';

export interface CatalogueOptions {
  /** Hears once of each fault. The catalogue is only an index, so work goes on without it. */
  warn?(message: string): void;
  /** Throws at any fault instead, for a caller that must not act on a part of the truth. */
  isStrict?: boolean;
  /** Look-ups may miss what was recorded within so many milliseconds, which makes them several times quicker. */
  maxAgeMs?: number;
}

export const REBUILD_REMEDY = 'Run `ilm catalogue --rebuild`.';

/** Look-ups are synchronous, take no lock and create nothing. Lists have the most recently seen file first. */
export class CatalogueReader {
  readonly folder: string | undefined;
  private readonly parts: Parts | undefined;
  private readonly warned = new Set<string>();
  private refreshed = Number.NEGATIVE_INFINITY;

  /** Without a data directory, the catalogue is empty and stays so. */
  constructor(
    data: string | undefined,
    private readonly options: CatalogueOptions = {},
  ) {
    this.folder = data === undefined ? undefined : catalogueFolder(data);
    this.parts = this.folder === undefined ? undefined : new Parts(this.folder, (path) => this.reportDamage(path));
  }

  byUuid(uuid: string): Item | undefined {
    return this.lookUp('uuid', uuid).find((item) => item.uuid === uuid);
  }

  bySha512(sha512: string): Item[] {
    return this.lookUp('sha512', sha512).filter((item) => item.sha512 === sha512);
  }

  /** Every version and name that an inode has had. `inode` is what `inodeOf` gives. */
  byInode(inode: string): Match[] {
    return this.byInodeNumber(inodeNumber(inode)).filter(({ file }) => file.inode === inode);
  }

  /** As `byInode`, whatever the birth time. */
  byInodeNumber(number: string | number | bigint): Match[] {
    const text = String(number);
    return matches(this.lookUp('inode', text), (file) => inodeNumber(file.inode) === text);
  }

  /** Only this look-up can give files that merely look like stubs. */
  byPath(path: Buffer, { withGuesses = false } = {}): Match[] {
    const name = toByteString(path);
    return matches(this.lookUp('path', name), (file) => file.path === name, withGuesses);
  }

  /** Times are compared to the second, as some tools keep no more. `mtime` is in nanoseconds. */
  bySizeAndTime(size: number, mtime: string | bigint): Match[] {
    const items = this.lookUp('size and time', sizeAndTime(size, mtime)).filter((item) => item.size === size);
    return matches(items, (file) => wholeSeconds(file.mtime) === wholeSeconds(mtime));
  }

  /** False only if `bySizeAndTime` would find nothing. It stays quick where thousands of files are alike. */
  mayHaveSizeAndTime(size: number, mtime: string | bigint): boolean {
    const hash = keyHash('size and time', sizeAndTime(size, mtime));
    return this.read((parts) => !parts.find(hash).next().done) ?? false;
  }

  /** Everything that was recorded before the first step, in the order of UUIDs and in bounded memory. */
  *items(): Generator<Item> {
    if (this.folder === undefined) return;
    const parts = new Parts(this.folder, (path) => this.reportDamage(path));
    try {
      yield* parts.refresh().items();
    } finally {
      parts.close();
    }
  }

  /** Makes the next look-up see all that has been recorded, whatever `maxAgeMs` says. */
  catchUp(): void {
    this.refreshed = Number.NEGATIVE_INFINITY;
  }

  /** Closes the files that look-ups keep open. A later look-up opens them again. */
  release(): void {
    this.parts?.close();
    this.catchUp();
  }

  /** The name of the journal that this object writes, if none of its lines has the key. */
  protected ownJournalWithout(_hash: number): string | undefined {
    return undefined;
  }

  protected reportDamage(path: string): void {
    this.report(new InputError(`${path} is damaged. ${REBUILD_REMEDY}`), 'is incomplete');
  }

  protected report(error: unknown, what: string): void {
    if (this.options.isStrict) throw error;
    this.warn(error, what);
  }

  protected warn(error: unknown, what: string): void {
    const message = `the catalogue ${what}: ${describeError(error)}`;
    if (this.warned.has(message)) return;
    this.warned.add(message);
    this.options.warn?.(message);
  }

  /** Whole items, among them any whose key only has the same hash. */
  private lookUp(kind: KeyKind, key: string): Item[] {
    const hash = keyHash(kind, key);
    if (this.isNewKey(hash)) return [];
    const items = this.read((parts) => {
      const found = [...parts.find(hash)];
      return [...new Set(found.map((piece) => piece.uuid))].flatMap((uuid) => {
        const sameHash = kind === 'uuid' ? found : [...parts.find(keyHash('uuid', uuid))];
        const pieces = sameHash.filter((piece) => piece.uuid === uuid);
        return pieces.length > 0 ? [mergeItems(pieces)] : [];
      });
    });
    return items ?? [];
  }

  /** A mover mostly asks about files that are new to the catalogue. That needs no reading of its own journal. */
  private isNewKey(hash: number): boolean {
    const own = this.options.maxAgeMs ? undefined : this.ownJournalWithout(hash);
    return own !== undefined && this.read((parts) => parts.find(hash).next().done, own) === true;
  }

  private read<T>(use: (parts: Parts) => T, unread?: string): T | undefined {
    const { parts } = this;
    if (parts === undefined) return undefined;
    try {
      if (performance.now() - this.refreshed >= (this.options.maxAgeMs ?? 0)) {
        parts.refresh(unread);
        this.refreshed = performance.now();
      }
      return use(parts);
    } catch (error) {
      this.release();
      this.report(error, 'cannot be read');
      return undefined;
    }
  }
}

function matches(items: Item[], isWanted: (file: KnownFile) => boolean, withGuesses: boolean = false): Match[] {
  return items
    .flatMap((item) =>
      item.files.filter((file) => (withGuesses || !file.isGuess) && isWanted(file)).map((file) => ({ item, file })),
    )
    .sort((a, b) => b.file.seen - a.file.seen);
}
