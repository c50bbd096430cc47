// The owner, mode and times that a restored file or folder gets: the snapshot's, with the ACLs that the targets hold.
import { asSighted } from '../hsm/actions/rebuild-access.js';
import type { FolderAttributes } from '../hsm/actions/rebuild-reach.js';
import type { Attributes } from '../hsm/remote/attributes.js';
import { isSealed } from '../hsm/stub/record.js';
import { isSameTime } from './identity.js';
import type { Row } from './rows.js';
import type { HeldVersion } from './versions.js';

type Warn = (message: string) => void;

const nanoseconds = (microseconds: bigint): string => String(microseconds * 1000n);

/** `held` is absent for an empty file that was never stored. */
export function fileAttributes(
  row: Row,
  held: Pick<HeldVersion, 'mtime' | 'attributes' | 'known'> | undefined,
  warn: Warn,
): Attributes {
  const { attributes: stored, known } = held ?? {};
  const recorded = known && known.seen > (stored?.seen ?? 0) ? known : (stored ?? known);
  // A scan that does not look for stubs sees their seal in place of their mode.
  const isHidden = row.mode !== undefined && row.state !== 'migrated' && isSealed(row.mode) && recorded !== undefined;
  const mode = (isHidden ? undefined : row.mode) ?? recorded?.mode;
  if (mode === undefined) warn('nothing records its mode, so it gets 600.');
  const sighting = {
    mode: mode ?? 0o600,
    uid: row.uid ?? recorded?.uid ?? -1,
    gid: row.gid ?? recorded?.gid ?? -1,
    atime: nanoseconds(row.access ?? row.modify),
    mtime: held?.mtime ?? nanoseconds(row.modify),
  };
  if (held === undefined) return { path: '', xattrs: {}, ...sighting };
  if (recorded && row.kind === 'file' && sighting.mode & ~recorded.mode & 0o077)
    warn(
      `it gets the snapshot's mode, ${sighting.mode.toString(8)}. It was last seen with ${recorded.mode.toString(8)}.`,
    );
  const acl = known?.acl;
  const isAclOfThen = known?.mode === sighting.mode || (acl === '' && stored?.plainMode === undefined);
  return asSighted(stored, { ...sighting, acl: isAclOfThen ? acl : undefined }, warn);
}

/** A snapshot has rows for folders only if it was made with them. */
export function folderAttributes(
  row: Row | undefined,
  recorded: FolderAttributes | undefined,
): FolderAttributes | undefined {
  const mode = row?.mode ?? recorded?.mode;
  if (row === undefined || mode === undefined) return recorded;
  return {
    ...recorded,
    mode,
    uid: row.uid ?? recorded?.uid ?? -1,
    gid: row.gid ?? recorded?.gid ?? -1,
    plainMode: recorded?.plainMode && recorded.plainMode | 0o7700,
    atime: nanoseconds(row.access ?? row.modify),
    mtime: recorded?.mtime && isSameTime(row.modify, recorded.mtime) ? recorded.mtime : nanoseconds(row.modify),
  };
}
