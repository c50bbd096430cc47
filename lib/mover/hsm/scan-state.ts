import { constants, lstatSync, statSync } from 'node:fs';
import { errorCode } from '../../base/errors.js';
import { listXattrs } from '../../base/posix/xattr.js';
import type { CatalogueReader } from '../catalogue/reader.js';
import { endsInZeros } from './stub/glance.js';
import {
  allocatedBytes,
  hasCopiedTime,
  hasSeal,
  hasSizeAndTime,
  hasStubsBlocks,
  mayHaveHole,
} from './stub/likeness.js';
import {
  findMarkers,
  inodeOf,
  isOffline,
  isRoot,
  isSealed,
  ownersRecord,
  ownersStub,
  readRecord,
  realMode,
  recordName,
  type StubRecord,
  stateOf,
} from './stub/record.js';
import { isFirm, isVouchedFor, type Marks, type Suspicion, strayMarkers, suspicionOf } from './stub/witnesses.js';
import { showsWrite } from './stub/written.js';

/**
 * - stripped: a stub that has lost its record. A recall fills it.
 * - written: a stub that has been written to.
 * - unknown: it looks like a stub, and nothing says for certain which.
 */
export type Condition = 'stripped' | 'written' | 'unknown';

export const CONDITIONS: Record<Condition, string> = {
  stripped: 'a stub that has lost its record',
  written: 'a stub that has been written to',
  unknown: 'it may be a stub that has lost its attributes',
};

export interface ManagedState {
  state: 'premigrated' | 'migrated';
  /** The real permission bits, which a sealed stub hides. */
  mode: number;
  /** What is wrong with a migrated file, as far as can be seen without reading it. */
  condition?: Condition;
}

export interface StubSummary extends ManagedState {
  uuid?: string;
  /** The file's own record or, if it has lost that, the catalogue's. */
  record?: StubRecord;
  /** Root is looking at a stub that an owner made, whose record anyone could have written. */
  isOwners?: boolean;
  /** How many bytes are on the local disk, and where the copies are. Unknown if the record is out of reach. */
  kept?: number;
  locations?: string[];
}

/** A path whose last part is not followed, or a `/proc/self/fd` link. */
type Subject = Buffer | string;

interface ScannedStat {
  mode: number;
  uid: number;
  size?: number | bigint;
  kballoc?: number;
}

/**
 * What the mover has done to a file; undefined for a resident one. It recalls nothing, and never throws. It opens only a
 * file that looks like a stub without any attributes, or a stub whose time or blocks have changed.
 */
export function scanState(path: Buffer, stat: ScannedStat, catalogue?: CatalogueReader): ManagedState | undefined {
  const type = stat.mode & constants.S_IFMT;
  if (type !== 0 && type !== constants.S_IFREG) return undefined;
  const summary = quietly(() => (mayBeManaged(path, stat) ? summarize(path, stat.mode, catalogue) : undefined));
  if (summary === undefined) return undefined;
  const { state, mode, condition } = summary;
  return condition ? { state, mode, condition } : { state, mode };
}

/** Rules out most files with one system call. */
export function mayBeManaged(file: Subject, { mode, size, kballoc }: ScannedStat): boolean {
  const names = listXattrs(file);
  if (isSealed(mode) || names.some((name) => name.includes('.ilm.'))) return true;
  const hasAttributes = names.some((name) => !name.startsWith('security.'));
  return kballoc === undefined || mayHaveHole(Number(size), kballoc * 1024, hasAttributes);
}

/** The UUID of a migrated or premigrated file, which policies know as `XATTR('dmapi.APXguuid')`. */
export function stubUuid(path: Buffer): string | undefined {
  return quietly(() => summarize(path, 0))?.uuid;
}

/** As `scanState`, with more detail. Throws if the file is gone or its record is damaged. */
export function summarize(file: Subject, liveMode: number, catalogue?: CatalogueReader): StubSummary | undefined {
  const names = listXattrs(file);
  const stat = typeof file === 'string' ? statSync(file, { bigint: true }) : lstatSync(file, { bigint: true });
  if (!stat.isFile()) return undefined;
  const markers = findMarkers(names);
  const isRoots = !isRoot() && markers.some(({ byRoot }) => byRoot);
  const record = names.includes(recordName()) && !isRoots ? unlessDenied(() => readRecord(file)) : undefined;
  const [marker] = markers;
  if (marker && !isRoot() && record === undefined && (isRoots || names.includes(recordName())))
    return { state: 'migrated', mode: realMode(marker.mode, liveMode), uuid: marker.uuid };

  const marks = {
    path: Buffer.from(file),
    stat,
    record,
    markers,
    endsInZeros: (): boolean | undefined => endsInZeros(file, stat),
  };
  const owners = record && isOffline(record) ? undefined : ownersStub(file, names, stat);
  if (owners) {
    const suspicion: Suspicion = { witness: 'record', record: owners, fits: hasSizeAndTime(stat, owners) };
    return { ...summaryOfStub(file, marks, suspicion, liveMode), record: undefined, isOwners: true };
  }
  const suspicion = suspicionOf(marks, catalogue);
  if (suspicion && looksFreed(marks, suspicion, catalogue)) return summaryOfStub(file, marks, suspicion, liveMode);
  if (record && stateOf(record, stat) === 'premigrated') {
    const mode = record.phase === 'premigrated' ? liveMode & 0o7777 : realMode(record.mode, liveMode);
    return { state: 'premigrated', mode, ...detailsOf(record), kept: record.size };
  }
  const ownersCopy = ownersRecord(file, names);
  if (ownersCopy && !isOffline(ownersCopy) && stateOf(ownersCopy, stat) === 'premigrated' && !marker) {
    const details = { ...detailsOf(ownersCopy), record: undefined, kept: ownersCopy.size };
    return { state: 'premigrated', mode: liveMode & 0o7777, ...details, isOwners: true };
  }
  return suspicion ? undefined : summaryOfUnknown(marks, liveMode);
}

const detailsOf = (record: StubRecord): Partial<StubSummary> => ({
  uuid: record.uuid,
  record,
  kept: record.kept,
  locations: record.copies.map((copy) => copy.location),
});

function looksFreed(marks: Marks, suspicion: Suspicion, catalogue?: CatalogueReader): boolean {
  const { stat, record } = marks;
  if (suspicion.witness === 'record') return true;
  if (stat.size === 0n) return false;
  const isSealedNow = hasSeal(stat) && !isSealed(suspicion.record.mode);
  const isHollow = isSealedNow || hasStubsBlocks(stat, suspicion.record.kept);
  // A copy that was filled while it was being made has a marker beside the record of a whole file.
  if (suspicion.witness === 'marker' && record && hasSizeAndTime(stat, record)) return isHollow;
  if (isFirm(suspicion)) return true;
  if (isVouchedFor(marks)) return false;
  const isThin = suspicion.witness === 'likeness' && suspicion.isDoubtful;
  if (!((isThin ? marks.endsInZeros?.() : undefined) ?? isHollow)) return false;
  const [known] = catalogue?.byInode(inodeOf(stat)) ?? [];
  return !(known && hasSizeAndTime(stat, { size: known.item.size, mtime: known.file.mtime }));
}

function summaryOfStub(file: Subject, marks: Marks, suspicion: Suspicion, liveMode: number): StubSummary {
  const { record } = suspicion;
  const mode = record.unsealed ? liveMode & 0o7777 : realMode(record.mode, liveMode);
  const condition = conditionOf(file, marks, suspicion);
  const kept = condition === 'written' ? Math.min(Number(marks.stat.size), allocatedBytes(marks.stat)) : record.kept;
  return { state: 'migrated', mode, condition, ...detailsOf(record), kept };
}

function conditionOf(file: Subject, marks: Marks, suspicion: Suspicion): Condition | undefined {
  const { witness, record, fits, isDoubtful, isUnsafe } = suspicion;
  if (!isFirm(suspicion)) return isDoubtful || isUnsafe ? 'unknown' : 'stripped';
  if (!fits && record.phase === 'migrated' && isDoubtful) return 'written';
  const hasAttributes = marks.record !== undefined || marks.markers.length > 0;
  if (showsWrite({ file, stat: marks.stat, hasAttributes }, record, fits)) return 'written';
  if (witness === 'record') return undefined;
  return isDoubtful || isUnsafe ? 'unknown' : 'stripped';
}

function summaryOfUnknown(marks: Marks, liveMode: number): StubSummary | undefined {
  const { stat } = marks;
  if (stat.size === 0n || isVouchedFor(marks)) return undefined;
  const [marker] = strayMarkers(marks);
  const isHollow = hasStubsBlocks(stat, 0);
  if (marker && (hasSeal(stat) || isHollow || hasCopiedTime(stat)))
    return { state: 'migrated', mode: realMode(marker.mode, liveMode), uuid: marker.uuid, condition: 'stripped' };
  const isBlank = hasSeal(stat) && (marks.endsInZeros?.() ?? isHollow);
  return isBlank ? { state: 'migrated', mode: liveMode & 0o7777, condition: 'unknown' } : undefined;
}

function unlessDenied<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (errorCode(error) === 'EACCES') return undefined;
    throw error;
  }
}

// One file that vanished, or whose owner wrote nonsense in an attribute, must not stop a scan.
function quietly<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
