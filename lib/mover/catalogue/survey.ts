import { readMounts } from '../../base/posix/mounts.js';
import { nameToText } from '../../base/text/names.js';
import { type ByteString, toBuffer, toText } from '../hsm/bytes.js';
import { reasonOf } from '../hsm/outcome.js';
import { recordAt } from '../hsm/stub/managed-file.js';
import { inodeOf, type StubRecord } from '../hsm/stub/record.js';
import { isMerelyTouched } from '../hsm/stub/written.js';
import { type Catalogue, copyAfter } from './catalogue.js';
import { type ContentIdentity, eventTime, type Item, type KnownFile, references, timeAfter } from './item.js';
import { knownFile } from './known-file.js';
import { type LiveFile, type Reliance, relianceOf, reliesOn } from './reliance.js';
import { fileAt, isAbsence, withInode } from './whereabouts.js';

/**
 * - present: it is where the catalogue has it.
 * - elsewhere: it still relies on the item, under another name.
 * - unknown: it could not be looked for.
 * - absent: nothing was found, which proves a deletion only if the whole tree was seen.
 * - gone: it holds other content.
 */
export type Fate = 'present' | 'elsewhere' | 'unknown' | 'absent' | 'gone';

const COMPARED = ['state', 'mode', 'uid', 'gid', 'acl', 'mount', 'handle', 'isGuess', 'unseen', 'gone'] as const;
/** A file's times can lag behind the clock by this much. */
export const CLOCK_TICK_MS = 20;
const MAX_DOUBTS = 5;
/** A mover records a stub before it frees the content. For this long, its word counts for more than the file's. */
const FREEING_MS = 600_000;

/** Brings the catalogue into line with live files. An event is dated before the look, so a mover's later word wins. */
export class Survey {
  /** Entries that were added or changed, that have ended, and whose fate is not known. */
  readonly counts = { recorded: 0, gone: 0, unseen: 0 };
  /** The first few things that could not be seen. While there is one, no file is taken for deleted. */
  readonly doubts: string[] = [];
  private readonly nameless = new Map<number, LiveFile>();
  private readonly mounted = new Set(readMounts().map(({ point }) => point));

  constructor(private readonly catalogue: Catalogue) {}

  doubt(sentence: string): void {
    if (this.doubts.length < MAX_DOUBTS && !this.doubts.includes(sentence)) this.doubts.push(sentence);
  }

  cannotRead(path: Buffer, error: unknown): void {
    if (!isAbsence(error)) this.doubt(`${nameToText(path)} could not be read: ${reasonOf(error)}`);
  }

  /** Records what the file at `path` relies on. Gives that, or undefined if there is no file to be read. */
  visit(path: Buffer): Reliance | undefined {
    const now = eventTime();
    let file: LiveFile | undefined;
    let reliance: Reliance | undefined;
    try {
      file = fileAt(path);
      reliance = file && relianceOf(this.catalogue, file);
    } catch (error) {
      this.cannotRead(path, error);
    }
    if (file && reliance) this.record(file, reliance, now);
    if (file && reliance?.namelessSize) this.nameless.set(reliance.namelessSize, file);
    return reliance;
  }

  /** A stub that nothing identifies keeps every item of its size that has no other file. */
  offerToNameless(item: Item): void {
    const file = this.nameless.get(item.size);
    const isUnclaimed = (): boolean => references(item).every((known) => this.fateOf(item, known) !== 'present');
    if (file && isUnclaimed()) this.ensure(file, presumedRecord(item, file), eventTime(), true);
  }

  /**
   * Finds out what has become of an item's files, and records it. Call it after every new name has been visited.
   * Names that were lost together end at one instant, which tells them from a rename.
   */
  review(item: Item, files: KnownFile[]): void {
    const now = files.reduce((time, known) => timeAfter(known, time), eventTime());
    for (const known of files) this.reviewFile(item, known, now);
  }

  private reviewFile(item: Item, known: KnownFile, now: number): void {
    const fate = this.fateOf(item, known);
    if (fate === 'present') return;
    const isOver =
      fate === 'gone' || this.hasOtherName(item, known, fate) || (fate === 'absent' && !this.doubts.length);
    this.counts[isOver ? 'gone' : 'unseen']++;
    if (isOver) this.write(item, { ...known, gone: now });
    else if (known.unseen === undefined) this.write(item, { ...known, unseen: now });
  }

  /** A file that is found under another name is recorded there. */
  fateOf(item: Item, known: KnownFile): Fate {
    const path = toBuffer(known.path);
    try {
      const file = fileAt(path);
      if (file && inodeOf(file.stat) === known.inode) {
        const reliance = relianceOf(this.catalogue, file);
        if (!reliesOn(reliance, item)) return 'gone';
        const mtime = reliance.record?.uuid === item.uuid ? reliance.record.mtime : String(file.stat.mtimeNs);
        if (mtime === known.mtime) return 'present';
        this.record(file, reliance, eventTime());
        return 'elsewhere';
      }
      if (known.mount === undefined || this.mounted.has(known.mount)) return this.follow(item, known);
      this.doubt(
        `${toText(known.mount)} is not mounted, and migrated files were on it. If they are gone for good, run ilm catalogue --write-off on it.`,
      );
    } catch (error) {
      this.cannotRead(path, error);
    }
    return 'unknown';
  }

  private follow(item: Item, known: KnownFile): Fate {
    const now = eventTime();
    const fate = withInode(known, (file, isNamed): Fate => {
      const reliance = relianceOf(this.catalogue, file);
      if (!reliesOn(reliance, item)) return 'gone';
      if (isNamed) this.record(file, reliance, now);
      return 'elsewhere';
    });
    return fate ?? 'absent';
  }

  /** Whether a later entry stands for the same inode, so that this one can end without a reference being lost. */
  private hasOtherName({ uuid }: Item, known: KnownFile, fate: Fate): boolean {
    if (fate === 'unknown' || (fate === 'absent' && this.doubts.length === 0)) return false;
    this.catalogue.catchUp();
    const item = this.catalogue.byUuid(uuid);
    const isOther = ({ inode, path, mtime }: KnownFile): boolean =>
      inode === known.inode && (path !== known.path || mtime !== known.mtime);
    return !!item && references(item).some((other) => isOther(other) && this.fateOf(item, other) === 'present');
  }

  private record(file: LiveFile, { record, guesses }: Reliance, now: number): void {
    if (record) this.ensure(file, record, now);
    for (const item of guesses.flatMap((uuid) => this.catalogue.byUuid(uuid) ?? []))
      this.ensure(file, presumedRecord(item, file), now, true);
  }

  private ensure(live: LiveFile, record: StubRecord, now: number, isGuess?: boolean): void {
    const { path, stat } = live;
    const { uuid, sha512, size } = record;
    const item = this.catalogue.byUuid(uuid);
    const file = { ...knownFile(path, record, stat, now), isGuess };
    const known = item?.files.find(
      (old) => old.inode === file.inode && old.path === file.path && old.mtime === file.mtime,
    );
    const isKnown = (copy: { key: string; location: ByteString }): boolean =>
      !!item?.copies.some(({ key, location }) => key === copy.key && location === copy.location);
    const copies = record.copies.filter((copy) => !isKnown(copy)).map((copy) => copyAfter(copy, now));
    if (known && known.gone === undefined && copies.length === 0 && stands(known, file, Number(stat.ctimeMs))) return;
    // A guess would take the place of the last word on this very inode, so that entry is renewed instead.
    const isLastWord = (old: KnownFile): boolean =>
      !old.isGuess && this.catalogue.byInode(old.inode)[0]?.file.seen === old.seen;
    const entry = isGuess && known && isLastWord(known) ? { ...known, gone: undefined, unseen: undefined } : file;
    this.catalogue.add({ uuid, sha512, size, copies, files: [{ ...entry, seen: timeAfter(known, now) }] });
    this.counts.recorded++;
    if (!isGuess) this.noteTouch(live, record, file, item);
  }

  /** A snapshot knows a touched stub by its new time, which no record has. An entry that has ended ties that to the content. */
  private noteTouch({ path, stat }: LiveFile, record: StubRecord, file: KnownFile, item: Item | undefined): void {
    const mtime = String(stat.mtimeNs);
    if (file.state !== 'migrated' || mtime === file.mtime) return;
    if (item?.files.some((old) => old.inode === file.inode && old.mtime === mtime)) return;
    try {
      const own = recordAt(path);
      if (own?.uuid !== record.uuid || !isMerelyTouched(path, stat, own)) return;
    } catch {
      // It has just been moved or deleted.
      return;
    }
    const before = file.seen - 0.001;
    this.write(record, { ...file, mtime, since: before, seen: before, gone: file.seen });
  }

  private write({ uuid, sha512, size }: ContentIdentity, file: KnownFile): void {
    this.catalogue.add({ uuid, sha512, size, copies: [], files: [file] });
  }
}

/** Whether an entry needs no change. One that is older than the file's last change is renewed, to spare the next scan a look. */
function stands(known: KnownFile, found: KnownFile, changed: number): boolean {
  if (found.isGuess && !known.isGuess && known.unseen === undefined) return true;
  const mayBeFreeing = known.state === 'migrated' && found.state !== 'migrated' && found.seen - known.seen < FREEING_MS;
  return (
    mayBeFreeing || (changed + CLOCK_TICK_MS <= known.seen && COMPARED.every((field) => known[field] === found[field]))
  );
}

function presumedRecord({ uuid, sha512, size }: Item, { stat }: LiveFile): StubRecord {
  return {
    version: 1,
    phase: 'migrated',
    uuid,
    sha512,
    size,
    mtime: String(stat.mtimeNs),
    atime: String(stat.atimeNs),
    mode: Number(stat.mode) & 0o7777,
    uid: Number(stat.uid),
    gid: Number(stat.gid),
    inode: inodeOf(stat),
    kept: 0,
    copies: [],
  };
}
