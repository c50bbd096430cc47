// Which items a live file relies on. A wrong "none" can cost the only copy, so every sign counts.
import { type BigIntStats, closeSync, constants, openSync } from 'node:fs';
import { errorCode } from '../../base/errors.js';
import { readAt } from '../../base/files.js';
import { getXattr, listXattrs } from '../../base/posix/xattr.js';
import { mayBeManaged, type StubSummary, summarize } from '../hsm/scan-state.js';
import { recordAt } from '../hsm/stub/managed-file.js';
import {
  findMarkers,
  inodeOf,
  isOffline,
  isRoot,
  type Marker,
  readRecord,
  realMode,
  recordName,
  type StubRecord,
  stateOf,
} from '../hsm/stub/record.js';
import { type ContentIdentity, type KnownFile, liveFiles, type Match, recordOf } from './item.js';
import type { CatalogueReader } from './reader.js';

export interface LiveFile {
  /** Its name, as far as that is known. */
  path: Buffer;
  /** A path that leads to it, which may be a descriptor's. */
  access: Buffer | string;
  stat: BigIntStats;
}

export interface Reliance {
  /** Its own record, or the catalogue's for this inode, with the owner and mode that it has now. */
  record?: StubRecord;
  /** The UUIDs of other items that it may be a stub of. */
  guesses: string[];
  /** Its size, if it looks like a stub and nothing says of what. */
  namelessSize?: number;
}

const OWNERS_RECORD = 'user.ilm.stub';
/** More than the padding of a tar archive. */
const TAIL_BYTES = 16_384;

/** Throws if the file's record cannot be read. */
export function relianceOf(catalogue: CatalogueReader, file: LiveFile): Reliance {
  const names = listXattrs(file.access);
  const markers = findMarkers(names);
  const isTrusted = names.includes(recordName()) && (isRoot() || Number(file.stat.uid) === process.geteuid?.());
  const own = isTrusted ? ownRecord(catalogue, file, markers) : undefined;
  const stub = own && isOffline(own) ? undefined : moversView(catalogue, file);
  const current = stateOf(own, file.stat) === 'resident' ? undefined : own;
  // rsync may have put the record of an earlier, whole version back on a stub.
  const isContested = stub !== undefined && stub.uuid !== current?.uuid;
  let record = current === undefined || isContested ? (strippedRecord(catalogue, file) ?? current) : current;
  if (record && stub?.uuid === record.uuid && !isOffline(record)) record = { ...record, phase: 'migrated' };
  const guesses = [...markers, stub, current].flatMap((sign) => sign?.uuid ?? []);
  if (names.includes(OWNERS_RECORD) && (isRoot() || !isTrusted)) guesses.push(...ownersUuid(file));
  if (record === undefined && markers.length === 0) guesses.push(...lookalikes(catalogue, file));
  return {
    record: record && withLiveAccess(record, file.stat),
    guesses: [...new Set(guesses)].filter((uuid) => uuid !== record?.uuid),
    namelessSize: stub && !record && guesses.length === 0 ? Number(file.stat.size) : undefined,
  };
}

export const reliesOn = ({ record, guesses, namelessSize }: Reliance, { uuid, size }: ContentIdentity): boolean =>
  record?.uuid === uuid || guesses.includes(uuid) || namelessSize === size;

/** Whether a file ends in zeros, as a copy of any stub of its size would, and has no record of other content. */
export function isUnclaimedBlank(catalogue: CatalogueReader, file: LiveFile): boolean {
  const size = Number(file.stat.size);
  if (size === 0 || relianceOf(catalogue, file).record !== undefined) return false;
  return zerosBefore(file, size) === Math.min(size, TAIL_BYTES);
}

/** What the mover takes the file for, if that is a stub. */
function moversView(catalogue: CatalogueReader, { access, stat }: LiveFile): StubSummary | undefined {
  const mode = Number(stat.mode);
  const scanned = { mode, uid: Number(stat.uid), size: stat.size, kballoc: Number(stat.blocks) / 2 };
  const summary = mayBeManaged(access, scanned) ? summarize(access, mode, catalogue) : undefined;
  return summary?.state === 'migrated' ? summary : undefined;
}

function ownRecord(catalogue: CatalogueReader, file: LiveFile, markers: Marker[]): StubRecord | undefined {
  try {
    return readRecord(file.access);
  } catch (error) {
    if (errorCode(error) !== 'EACCES') throw error;
  }
  // An owner reads a sealed record only by changing the mode for a moment, so the catalogue is asked first.
  const known = knownStub(catalogue, file.stat);
  return known && markers.some(({ uuid }) => uuid === known.item.uuid) ? recordOf(known) : recordAt(file.path);
}

function knownStub(catalogue: CatalogueReader, stat: BigIntStats): Match | undefined {
  const [newest] = catalogue.byInode(inodeOf(stat));
  return newest?.file.state === 'migrated' && liveFiles(newest.item).some(({ inode }) => inode === newest.file.inode)
    ? newest
    : undefined;
}

/** A stub that has lost its record, and still lacks its content. */
function strippedRecord(catalogue: CatalogueReader, file: LiveFile): StubRecord | undefined {
  const known = knownStub(catalogue, file.stat);
  if (known === undefined) return undefined;
  const end = Math.min(known.item.size, Number(file.stat.size));
  return hasHoles(file.stat) || endsBlank(zerosBefore(file, end), end, known.file) ? recordOf(known) : undefined;
}

/** The item that the file's owner migrated it to. Root takes nothing else from that record. */
function ownersUuid({ access, stat }: LiveFile): string[] {
  try {
    const record = JSON.parse(getXattr(access, OWNERS_RECORD)?.toString() ?? '') as StubRecord;
    return stateOf(record, stat) === 'resident' ? [] : [String(record.uuid)];
  } catch {
    // Anyone can write nonsense there. A real stub has its marker as well.
    return [];
  }
}

/** The items of which this may be a stub that was copied without its attributes. */
function lookalikes(catalogue: CatalogueReader, file: LiveFile): string[] {
  const { mtimeNs } = file.stat;
  const size = Number(file.stat.size);
  if (size === 0) return [];
  const namesakes = catalogue.byPath(file.path).filter(({ item }) => item.size === size);
  if (namesakes.length === 0 && !catalogue.mayHaveSizeAndTime(size, mtimeNs)) return [];
  const zeros = zerosBefore(file, size);
  if (zeros === 0) return [];
  const hasTime = ({ file: known }: Match): boolean => isRoundedFrom(mtimeNs, BigInt(known.mtime));
  const wasStub = ({ file: known }: Match): boolean => known.state === 'migrated' && known.inode !== inodeOf(file.stat);
  const alike = namesakes.some(hasTime) ? namesakes : catalogue.bySizeAndTime(size, mtimeNs);
  const matches = alike.some(hasTime) ? alike.filter(hasTime) : namesakes.filter(wasStub);
  return matches.filter((match) => endsBlank(zeros, size, match.file)).map(({ item }) => item.uuid);
}

/** Tools keep times to the nanosecond, the microsecond or the second. */
function isRoundedFrom(time: bigint, exact: bigint): boolean {
  return [1n, 1000n, 1_000_000_000n].some((unit) => time % unit === 0n && exact >= time && exact - time < unit);
}

const hasHoles = ({ blocks, size }: BigIntStats): boolean => blocks * 512n < size;

/** An object does not say how much its stub kept, so there one zero is enough. */
function endsBlank(zeros: number, end: number, { inode, kept }: KnownFile): boolean {
  return zeros > 0 && (inode === '' || zeros >= Math.min(TAIL_BYTES, end - kept));
}

/** How many of the TAIL_BYTES before `end` are zeros. A file that cannot be read at once counts as blank. */
function zerosBefore({ access, stat }: LiveFile, end: number): number {
  const tail = Buffer.alloc(Math.min(end, TAIL_BYTES));
  // Opening a stub would make a watcher recall it.
  if (stat.blocks === 0n && stat.size > 4096n) return tail.length;
  const mayKeepAtime = isRoot() || Number(stat.uid) === process.geteuid?.();
  let fd: number | undefined;
  try {
    fd = openSync(access, constants.O_RDONLY | constants.O_NONBLOCK | (mayKeepAtime ? constants.O_NOATIME : 0));
    readAt(fd, tail, end - tail.length);
  } catch (error) {
    if (errorCode(error) === 'ENOENT') throw error;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
  return tail.length - 1 - tail.findLastIndex((byte) => byte !== 0);
}

function withLiveAccess(record: StubRecord, stat: BigIntStats): StubRecord {
  const live = Number(stat.mode) & 0o7777;
  const mode = record.phase === 'premigrated' || record.unsealed ? live : realMode(record.mode, live);
  return { ...record, mode, uid: Number(stat.uid), gid: Number(stat.gid) };
}
