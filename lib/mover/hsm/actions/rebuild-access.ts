// Decides the owner and mode of a file that is made again. It is never open to more people than the lost one was.
import type { KnownFile } from '../../catalogue/item.js';
import { ACCESS_ACL } from '../remote/acl.js';
import type { Attributes } from '../remote/attributes.js';

export interface Defaults {
  /** For objects that record none. */
  defaultMode?: number;
  defaultUid?: number;
  defaultGid?: number;
}

/** What a scan or the catalogue saw. `acl` is in base64, empty if there was none, and absent if nobody looked. */
type Sighting = Pick<KnownFile, 'mode' | 'uid' | 'gid' | 'atime' | 'mtime' | 'acl'>;

type Warn = (message: string) => void;

export function newestAttributes(all: (Attributes | undefined)[]): Attributes | undefined {
  return all.filter((each) => each !== undefined).sort((a, b) => (b.seen ?? 0) - (a.seen ?? 0))[0];
}

/** The stored attributes, brought up to date with what the catalogue has seen since. */
export function lastKnownAttributes(
  stored: Attributes | undefined,
  known: KnownFile | undefined,
  defaults: Defaults,
  warn: Warn,
): Attributes {
  if (known && known.seen > (stored?.seen ?? 0)) return asSighted(stored, known, warn);
  if (stored) return stored;
  const { defaultMode = 0o600, defaultUid = -1, defaultGid = -1 } = defaults;
  if (defaults.defaultMode === undefined) {
    warn(
      'no record of its owner, mode and times could be read, so it gets mode 600. ' +
        'Give others with --default-mode, --default-uid and --default-gid.',
    );
  }
  const now = `${Date.now()}000000`;
  return { path: '', mode: defaultMode, uid: defaultUid, gid: defaultGid, atime: now, mtime: now, xattrs: {} };
}

/** The stored attributes with the owner, mode and times of a sighting. */
export function asSighted(stored: Attributes | undefined, sighting: Sighting, warn: Warn): Attributes {
  const { mode, uid, gid, atime, mtime, acl } = sighting;
  const attributes: Attributes = { path: '', xattrs: {}, ...stored, mode, uid, gid, atime, mtime };
  if (stored === undefined) warn('no record of its extended attributes could be read, so it comes back without them.');
  if (acl !== undefined) {
    const others = Object.entries(attributes.xattrs).filter(([name]) => name !== ACCESS_ACL);
    const xattrs = Object.fromEntries(acl === '' ? others : [...others, [ACCESS_ACL, acl]]);
    return { ...attributes, xattrs, plainMode: undefined };
  }
  if (stored?.plainMode !== undefined) return { ...attributes, plainMode: stored.plainMode | 0o7700 };
  // With an ACL, the group bits are the most that it grants anyone, and say nothing of the owning group.
  const storedMode = stored?.mode ?? 0;
  if ((mode & ~storedMode & 0o070) === 0) return attributes;
  const safeMode = mode & (storedMode | 0o7700);
  warn(
    `it gets mode ${safeMode.toString(8)}, as its mode ${mode.toString(8)} may have come from an ACL that is not known.`,
  );
  return { ...attributes, mode: safeMode };
}
