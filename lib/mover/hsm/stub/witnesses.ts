import type { BigIntStats } from 'node:fs';
import { attestedFiles, type Item, type KnownFile, type Match, recordOf } from '../../catalogue/item.js';
import type { CatalogueReader } from '../../catalogue/reader.js';
import { toByteString } from '../bytes.js';
import {
  allocatedBytes,
  hasCopiedTime,
  hasSeal,
  hasSizeAndTime,
  hasStubsBlocks,
  mayReceive,
  sharedEnding,
} from './likeness.js';
import { inodeOf, isOffline, type Marker, type StubRecord } from './record.js';

// Tools strip, copy and half-copy attributes, so no single mark decides what a file is. This asks the witnesses that
// need neither the file's content nor a target. `examine` then holds what they say against the content.

/** What can be seen of a file without opening it. */
export interface Marks {
  path: Buffer;
  stat: BigIntStats;
  record?: StubRecord;
  markers: Marker[];
  /** A look at the last block, which is taken only of a file that is like a migrated one. Undefined if it cannot be. */
  endsInZeros?(): boolean | undefined;
}

/**
 * - record, marker: the file's own attributes call it a stub.
 * - inode: the catalogue, or an object, knows that this very inode was freed.
 * - whole record: its record calls it whole, but may have been copied onto a stub.
 * - likeness: it has the size and time of a migrated file, as a copy of that stub would.
 */
export type Witness = 'record' | 'marker' | 'inode' | 'whole record' | 'likeness';

/** The stub that a file may be. */
export interface Suspicion {
  witness: Witness;
  record: StubRecord;
  /** The file has the stub's size and time. */
  fits: boolean;
  /** The evidence is too thin to fill the file unless a person asks for it. */
  isDoubtful?: boolean;
  /** Filling the file could show the content to someone who had no right to it. */
  isUnsafe?: boolean;
}

/** File times come from a clock that lags by up to a tick. */
const TICK_MS = 20;

/** Whether the file was a stub for certain. Otherwise only content that is blank makes it one. */
export const isFirm = ({ witness }: Suspicion): boolean => ['record', 'marker', 'inode'].includes(witness);

export function suspicionOf(marks: Marks, catalogue?: CatalogueReader): Suspicion | undefined {
  const own = byRecord(marks);
  if (own && (own.fits || own.record.phase === 'partial')) return own;
  const [known] = catalogue?.byInode(inodeOf(marks.stat)) ?? [];
  const firm = [own, ...byMarkers(marks, catalogue), byInode(marks, known)].filter((each) => each !== undefined);
  const fitting = firm.filter(({ fits }) => fits);
  if (fitting.length > 0) return fitting.find(({ isUnsafe }) => !isUnsafe) ?? fitting[0];
  const [first] = firm;
  if (first === undefined)
    return byWholeRecord(marks, known) ?? byLikeness(marks, known, catalogue) ?? byName(marks, catalogue);
  const item = catalogue?.byUuid(first.record.uuid);
  if (item && attestedFiles(item).some(({ mtime }) => hasSizeAndTime(marks.stat, { size: item.size, mtime })))
    return { ...first, fits: true };
  // Another stub may have been copied over this one, without its attributes.
  const isContested = lookalikes(marks, catalogue).some((match) => match.item.sha512 !== first.record.sha512);
  return { ...first, isDoubtful: isContested || firm.some(({ record }) => record.sha512 !== first.record.sha512) };
}

/** Markers that are not a part of a mover's unfinished work on this very file. */
export function strayMarkers({ record, markers, stat }: Marks): Marker[] {
  const isSwitching = record?.phase === 'switching' && record.inode === inodeOf(stat);
  return markers.filter(({ uuid }) => !(isSwitching && uuid === record.uuid));
}

/** What a marker makes of a record that was found by its UUID. */
export function markedAs({ stat }: Marks, marker: Marker, found: StubRecord): Suspicion {
  const mode = marker.mode & (found.mode | 0o777);
  return {
    witness: 'marker',
    record: asCopy(stat, { ...found, mode }),
    fits: hasSizeAndTime(stat, found),
    isUnsafe: !mayReceive(stat, found),
  };
}

/** Only a copy of a stub comes sealed. Any other file of zeros may be a person's own. */
export function likenedTo({ stat }: Marks, found: StubRecord, isOnlyMatch: boolean): Suspicion {
  return {
    witness: 'likeness',
    record: asCopy(stat, found),
    fits: true,
    isDoubtful: !isOnlyMatch || !hasSeal(stat),
    isUnsafe: !mayReceive(stat, found),
  };
}

/** Whether a file was made by a copying tool after `stored`, in milliseconds. */
export const isCopiedAfter = (stat: BigIntStats, stored: number): boolean =>
  hasCopiedTime(stat) && Number(stat.birthtimeMs) + TICK_MS >= stored;

function asCopy(stat: BigIntStats, record: StubRecord): StubRecord {
  const mode = Number(stat.gid) === record.gid ? record.mode : record.mode & ~0o070;
  return { ...asStub(record), mode, capability: undefined };
}

const asStub = (record: StubRecord): StubRecord => ({
  ...record,
  phase: 'migrated',
  stale: undefined,
  deleting: undefined,
  wholeAt: undefined,
});

function byRecord({ record, stat }: Marks): Suspicion | undefined {
  return record && isOffline(record) ? { witness: 'record', record, fits: hasSizeAndTime(stat, record) } : undefined;
}

function byMarkers(marks: Marks, catalogue?: CatalogueReader): Suspicion[] {
  const { record, stat } = marks;
  return strayMarkers(marks).flatMap((marker): Suspicion[] => {
    if (marker.uuid === record?.uuid) return isOffline(record) ? [] : [markedAs(marks, marker, record)];
    const item = catalogue?.byUuid(marker.uuid);
    const file = item && closestFile(item, stat);
    return file ? [markedAs(marks, marker, recordOf({ item, file }))] : [];
  });
}

function closestFile(item: Item, stat: BigIntStats): KnownFile | undefined {
  const rank = (file: KnownFile): number =>
    2 * Number(mayReceive(stat, file)) + Number(hasSizeAndTime(stat, { size: item.size, mtime: file.mtime }));
  return attestedFiles(item).sort((a, b) => rank(b) - rank(a) || b.seen - a.seen)[0];
}

function byInode({ record, stat }: Marks, known: Match | undefined): Suspicion | undefined {
  if (known?.file.state !== 'migrated') return undefined;
  // A recall that the catalogue has missed: it was killed, or had another data directory.
  if (record?.inode === known.file.inode && (record.wholeAt ?? 0) >= Math.floor(known.file.seen)) return undefined;
  const found = recordOf(known);
  const fits = hasSizeAndTime(stat, found);
  // Without a birth time, the number may have gone to another file.
  if (!fits && stat.birthtimeNs === 0n) return undefined;
  // The catalogue does not say whether this inode is the original, which alone may delete the objects.
  const isShared = known.item.files.some(({ inode }) => inode !== found.inode);
  return { witness: 'inode', record: { ...found, rebuilt: isShared || undefined }, fits };
}

/** What is known of an inode says nothing once a tool has copied another file into it. */
const isAsKnown = (stat: BigIntStats, known: Match | undefined): boolean =>
  known !== undefined && hasSizeAndTime(stat, { size: known.item.size, mtime: known.file.mtime });

function byWholeRecord({ record, stat }: Marks, known: Match | undefined): Suspicion | undefined {
  if (record === undefined || record.stale || !hasSizeAndTime(stat, record)) return undefined;
  const isOwn = record.inode === inodeOf(stat);
  if (isOwn && record.phase === 'switching') return undefined;
  // The catalogue proves little here, since a scan enters a record without reading the file.
  const isHollow = isAsKnown(stat, known) ? hasStubsBlocks(stat, record.kept) : allocatedBytes(stat) < record.size;
  const isUnvouched = !isOwn || isHollow;
  return isUnvouched || hasSeal(stat) ? { witness: 'whole record', record: asStub(record), fits: true } : undefined;
}

function byLikeness(marks: Marks, known: Match | undefined, catalogue?: CatalogueReader): Suspicion | undefined {
  const { stat } = marks;
  if (stat.size === 0n || isVouchedFor(marks)) return undefined;
  if (!hasSeal(stat) && (isAsKnown(stat, known) || !hasCopiedTime(stat))) return undefined;
  // Thousands of files may share one size and time, and each would fetch them all.
  if (!catalogue?.mayHaveSizeAndTime(Number(stat.size), stat.mtimeNs)) return undefined;
  if (!hasSeal(stat) && marks.endsInZeros?.() === false) return undefined;
  const firstStored = ({ copies }: Item): number => Math.min(...copies.map(({ stored }) => stored));
  const matches = lookalikes(marks, catalogue).filter(
    ({ item }) => hasSeal(stat) || isCopiedAfter(stat, firstStored(item)),
  );
  const closeness = ({ file }: Match): number => sharedEnding(file.path, toByteString(marks.path));
  const [best] = matches.toSorted((a, b) => closeness(b) - closeness(a));
  if (best === undefined) return undefined;
  const hasRival = matches.some(
    (other) => other.item.sha512 !== best.item.sha512 && closeness(other) === closeness(best),
  );
  const isTelling = closeness(best) > 0 || stat.mtimeNs % 1_000_000_000n !== 0n;
  return likenedTo(marks, recordOf(best), isTelling && !hasRival);
}

/** `sed -i` and `cp` give a stub's zeros a new inode and time, and leave only its seal and its size. */
function byName(marks: Marks, catalogue?: CatalogueReader): Suspicion | undefined {
  const { path, stat } = marks;
  if (!hasSeal(stat) || stat.size === 0n || isVouchedFor(marks) || marks.markers.length > 0) return undefined;
  const former = catalogue?.byPath(path).find(({ item }) => item.size === Number(stat.size));
  return former && { ...likenedTo(marks, recordOf(former), false), fits: false };
}

/** Whether a mover has taken this file's content for its own since it was last written. */
export function isVouchedFor({ record, stat }: Marks): boolean {
  return record?.inode === inodeOf(stat) && !isOffline(record) && hasSizeAndTime(stat, record);
}

function lookalikes({ stat }: Marks, catalogue?: CatalogueReader): Match[] {
  const matches = catalogue?.bySizeAndTime(Number(stat.size), stat.mtimeNs) ?? [];
  return matches.filter(({ item, file }) => hasSizeAndTime(stat, { size: item.size, mtime: file.mtime }));
}
