import { constants, lstatSync } from 'node:fs';
import { errorCode } from '../../base/errors.js';
import { listXattrs } from '../../base/posix/xattr.js';
import { findMarkers, isOffline, isRoot, readRecord, realMode, recordName, stateOf } from './stub/record.js';

export interface ManagedState {
  state: 'premigrated' | 'migrated';
  /** The real permission bits, which a sealed stub hides. */
  mode: number;
}

export interface StubSummary extends ManagedState {
  uuid: string;
  /** How many bytes are on the local disk, and where the copies are. Unknown if the record is out of reach. */
  kept?: number;
  locations?: string[];
}

/** What the mover has done to a file; undefined for a resident one. Never opens the file, and never throws. */
export function scanState(path: Buffer, stat: { mode: number; uid: number }): ManagedState | undefined {
  const type = stat.mode & constants.S_IFMT;
  if (type !== 0 && type !== constants.S_IFREG) return undefined;
  const summary = quietly(() => summarize(path, stat.mode));
  return summary && { state: summary.state, mode: summary.mode };
}

/** The UUID of a migrated or premigrated file, which policies know as `XATTR('dmapi.APXguuid')`. */
export function stubUuid(path: Buffer): string | undefined {
  return quietly(() => summarize(path, 0))?.uuid;
}

/** As `scanState`, with more detail. Throws if the file is gone or its record is damaged. */
export function summarize(path: Buffer, liveMode: number): StubSummary | undefined {
  const names = listXattrs(path);
  if (names.length === 0) return undefined;
  const marker = isRoot() ? undefined : findMarkers(names)[0];
  const record = names.includes(recordName()) && !marker?.byRoot ? unlessDenied(() => readRecord(path)) : undefined;
  if (record === undefined) {
    return marker && { state: 'migrated', mode: realMode(marker.mode, liveMode), uuid: marker.uuid };
  }
  const state = isOffline(record) ? 'migrated' : stateOf(record, lstatSync(path, { bigint: true }));
  if (state === 'resident') return undefined;
  return {
    state,
    mode: record.phase === 'premigrated' || record.unsealed ? liveMode & 0o7777 : realMode(record.mode, liveMode),
    uuid: record.uuid,
    kept: state === 'migrated' ? record.kept : record.size,
    locations: record.copies.map((copy) => copy.location),
  };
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
