import { type BigIntStats, closeSync } from 'node:fs';
import { identify } from '../../base/posix/file-handle.js';
import { readMounts } from '../../base/posix/mounts.js';
import { descriptorPath, pin } from '../../base/posix/pin.js';
import { getXattr } from '../../base/posix/xattr.js';
import { type ByteString, isWithin, toByteString } from '../hsm/bytes.js';
import { inodeOf, isOffline, type StubRecord } from '../hsm/stub/record.js';
import type { KnownFile } from './item.js';

/** The catalogue's entry for the file at `path`, which has this record. `fd` is open on it, if the caller has one. */
export function knownFile(path: Buffer, record: StubRecord, stat: BigIntStats, now: number, fd?: number): KnownFile {
  const name = toByteString(path);
  return {
    inode: inodeOf(stat),
    path: name,
    state: isOffline(record) ? 'migrated' : 'premigrated',
    mode: record.mode,
    uid: record.uid,
    gid: record.gid,
    mtime: record.mtime,
    atime: record.atime,
    kept: record.kept,
    keptSha512: record.keptSha512,
    capability: record.capability,
    since: now,
    seen: now,
    mount: mountPointOf(name, stat.dev),
    ...askKernel(path, fd),
  };
}

function askKernel(path: Buffer, open?: number): Pick<KnownFile, 'acl' | 'handle'> {
  const facts: Pick<KnownFile, 'acl' | 'handle'> = {};
  let fd = open;
  try {
    fd ??= pin(path);
    facts.acl = getXattr(open ?? descriptorPath(fd), 'system.posix_acl_access')?.toString('base64') ?? '';
    facts.handle = identify(fd).handle;
  } catch {
    // The file has just been moved, or its file system gives no handles. The entry serves without them.
  } finally {
    if (fd !== undefined && fd !== open) closeSync(fd);
  }
  return facts;
}

const mountPoints = new Map<bigint, ByteString>();

function mountPointOf(path: ByteString, device: bigint): ByteString | undefined {
  const known = mountPoints.get(device);
  if (known !== undefined && isWithin(path, known)) return known;
  const above = readMounts().filter(({ point }) => isWithin(path, point));
  const point = above.sort((a, b) => b.point.length - a.point.length)[0]?.point;
  if (point !== undefined) mountPoints.set(device, point);
  return point;
}
