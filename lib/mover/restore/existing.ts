// What is at a path already.
import { type BigIntStats, closeSync, constants, openSync } from 'node:fs';
import { descriptorPath } from '../../base/posix/pin.js';
import { listXattrs } from '../../base/posix/xattr.js';
import type { Version } from '../hsm/actions/rebuild-file.js';
import { hashRange } from '../hsm/content/digest.js';
import { withLiveFile } from '../hsm/session.js';
import { recordAt } from '../hsm/stub/managed-file.js';
import { type FileState, findMarkers, inodeOf, stateOf } from '../hsm/stub/record.js';
import { refuseVendorFile } from '../hsm/stub/vendor.js';
import { showsWrite } from '../hsm/stub/written.js';
import { isAsScanned, isSameInode, isSameTime } from './identity.js';
import type { Row } from './rows.js';

export const looksAlike = (row: Row, stat: BigIntStats): boolean =>
  Number(stat.size) === row.size && isSameTime(row.modify, stat.mtimeNs);

/** The very file that the snapshot saw, with all its blocks. That needs no look at the targets. */
export function isUntouched(row: Row, stat: BigIntStats): boolean {
  const hasBlocks = stat.blocks * 512n >= stat.size && row.state === 'resident' && row.mode !== 0;
  return stat.isFile() && hasBlocks && isAsScanned(row, stat);
}

/** The state of the file at `path` if it has the row's content, and otherwise undefined. */
export async function stateIfSame(
  row: Row,
  version: Version | undefined,
  { path, stat }: { path: Buffer; stat: BigIntStats },
  signal?: AbortSignal,
): Promise<FileState | undefined> {
  if (!stat.isFile()) return undefined;
  return withLiveFile(path, async (pinned) => {
    const names = listXattrs(descriptorPath(pinned));
    await refuseVendorFile(pinned, stat.dev, names);
    if (!looksAlike(row, stat)) return undefined;
    if (row.size === 0) return 'resident';
    const record = readableRecord(path);
    const state = stateOf(record, stat);
    if (record && state === 'migrated') {
      const isWritten = showsWrite({ file: descriptorPath(pinned), stat, hasAttributes: true }, record, true);
      return record.sha512 === version?.sha512 && !isWritten ? state : undefined;
    }
    // Without its record a stub holds zeros, under the right size and time.
    if (findMarkers(names).length > 0) return undefined;
    if (version === undefined)
      return row.state !== 'migrated' && isSameInode(row, inodeOf(stat)) !== false ? state : undefined;
    const fd = openSync(descriptorPath(pinned), constants.O_RDONLY | constants.O_NOATIME | constants.O_NONBLOCK);
    try {
      return (await hashRange(fd, row.size, signal)) === version.sha512 ? state : undefined;
    } finally {
      closeSync(fd);
    }
  });
}

function readableRecord(path: Buffer): ReturnType<typeof recordAt> {
  try {
    return recordAt(path);
  } catch {
    // A file with a damaged record is judged by its content.
    return undefined;
  }
}
