import { InputError } from '../../../base/errors.js';
import type { Item } from '../../catalogue/item.js';
import { otherStubOf, type Search, searchForStubs } from '../../catalogue/other-stubs.js';
import { type ByteString, toByteString } from '../bytes.js';
import { configuredName } from '../config/naming.js';
import { hashRange } from '../content/digest.js';
import { headOfKnown } from '../remote/absence.js';
import type { Endpoint } from '../remote/endpoint.js';
import { quoted } from '../remote/names.js';
import { attributesKey, describe, hashObject } from '../remote/objects.js';
import type { Session } from '../session.js';
import type { ManagedFile } from '../stub/managed-file.js';
import { type Copy, inodeOf, type StubRecord } from '../stub/record.js';
import type { ObjectInfo } from '../targets/target.js';
import type { Source } from './fetch.js';

export interface DeleteChecks {
  skipHashCheck?: boolean;
  skipUuidCheck?: boolean;
  /** Deletes even what another stub needs. */
  force?: boolean;
  signal?: AbortSignal;
  /** For deletions that nobody typed: it hears why an object is kept, which is then no failure. No tree is searched. */
  onShared?(reason: string): void;
}

/** One search serves all the files that are given the same checks. */
const searches = new WeakMap<DeleteChecks, Promise<Search>>();

/** The objects that a path would have if it were migrated, for a file that records none. */
export function presumedSources({ endpoints }: Session, path: Buffer): Source[] {
  return endpoints.flatMap((endpoint) => {
    const location = configuredName(endpoint.config, path)?.location;
    const copies = location === undefined ? [] : [{ key: endpoint.config.storageKey, location }];
    const holdings = endpoint.holdings(copies).filter(({ key }) => key !== toByteString(path));
    return holdings.map((holding) => ({ endpoint, ...holding }));
  });
}

/** Each copy with the one target that it belongs to. */
export function recordedSources({ endpoints, config }: Session, copies: Copy[]): Source[] {
  return copies.flatMap((copy) => {
    const hasOwner = config.targets.some(
      (target) => target.storageKey === copy.key && target.locations.regex.test(copy.location),
    );
    const owners = endpoints.filter(({ config: target }) => !hasOwner || target.storageKey === copy.key);
    return owners
      .flatMap((endpoint) => endpoint.holdings([copy]).map((holding) => ({ endpoint, ...holding })))
      .slice(0, 1);
  });
}

/**
 * Deletes objects of a file whose content is local, and takes them off its record. Gives how many it deleted.
 * `isVerified` says that the content has just been hashed and synced.
 */
export async function deleteCopies(
  session: Session,
  file: ManagedFile,
  sources: Source[],
  isVerified: boolean,
  checks: DeleteChecks,
): Promise<number> {
  const stat = file.stat();
  const { record } = file;
  if (record && record.inode !== inodeOf(stat) && !checks.skipUuidCheck) {
    throw new InputError(
      'it is a copy of another file, which may still need the object. Pass --skip-check-uuid to delete it anyway.',
    );
  }
  const size = Number(stat.size);
  const sha512 = checks.skipHashCheck
    ? undefined
    : isVerified
      ? record?.sha512
      : await hashRange(file.fd, size, checks.signal);
  if (sha512 !== undefined && record && record.sha512 !== sha512) {
    throw new InputError(
      'its content has changed since it was migrated. Pass --skip-check-hash to delete the older copy anyway.',
    );
  }
  if (!isVerified) await file.sync();
  const faults: string[] = [];
  let deleted = 0;
  for (const source of sources) {
    try {
      if (await deleteCopy(session, source, { size, sha512, record, inode: inodeOf(stat) }, checks)) deleted++;
      if (file.record) file.save({ ...file.record, copies: file.record.copies.filter((copy) => copy !== source.copy) });
    } catch (error) {
      if (!(error instanceof StillNeeded)) faults.push(source.endpoint.explain(error));
      else if (checks.onShared) checks.onShared(error.message);
      else throw new InputError(`${error.message} Recall that first, or pass --force to delete it anyway.`);
    }
  }
  if (record && file.record?.copies.length === 0) {
    file.forget();
    session.catalogue.recordResident(record, stat);
  }
  if (faults.length > 0) throw new Error(faults.join(' '));
  return deleted;
}

class StillNeeded extends Error {}

interface Local {
  size: number;
  sha512?: string;
  record?: StubRecord;
  inode: string;
}

async function deleteCopy(session: Session, source: Source, local: Local, checks: DeleteChecks): Promise<boolean> {
  const { endpoint, key, copy } = source;
  const { signal } = checks;
  const info = await headOfKnown(endpoint, key, signal);
  if (info === undefined) return false;
  // With a check waived, the object may be another file's, and then that file's stubs count.
  const uuid = describe(info)?.uuid ?? local.record?.uuid;
  const content = { uuid: uuid ?? '', sha512: describe(info)?.sha512 ?? local.record?.sha512 ?? '', size: info.size };
  const search =
    checks.force || checks.skipUuidCheck || checks.onShared ? undefined : await searchOnce(session, checks);
  const remove = (): Promise<boolean> =>
    deleteObject(endpoint, key, signal, async (found) => {
      if (found.tag !== info.tag) throw new Error(`${quoted(key)} was replaced meanwhile. Try again.`);
      await checkMatch(endpoint, key, found, local, checks);
      const subject = { ...content, rebuilt: local.record?.rebuilt };
      const other = checks.force ? undefined : otherStubOf(session, subject, local.inode, search);
      if (other) throw new StillNeeded(other);
    });
  if (uuid === undefined) return remove();
  return session.catalogue.holding(uuid, signal, async () => {
    const wasThere = await remove();
    if (session.catalogue.byUuid(uuid)) session.catalogue.recordCopy(content, copy, 'deleted');
    return wasThere;
  });
}

function searchOnce(session: Session, checks: DeleteChecks): Promise<Search> {
  const search = searches.get(checks) ?? searchForStubs(session, checks.signal);
  searches.set(checks, search);
  return search;
}

async function checkMatch(
  endpoint: Endpoint,
  key: ByteString,
  info: ObjectInfo,
  local: Local,
  { skipUuidCheck, signal }: DeleteChecks,
): Promise<void> {
  const remote = describe(info);
  const isSameUuid = local.record !== undefined && (!endpoint.keepsMetadata || remote?.uuid === local.record.uuid);
  if (local.sha512 !== undefined) {
    const sha512 =
      info.size === local.size &&
      (remote?.sha512 ?? (await hashObject(await endpoint.target(), key, info.size, signal)));
    if (sha512 !== local.sha512) {
      throw new InputError(
        `${quoted(key)} differs from the local file in size or SHA-512. Pass --skip-check-hash to delete it anyway.`,
      );
    }
  }
  if (!isSameUuid && !skipUuidCheck) {
    throw new InputError(
      `${quoted(key)} does not have this file's UUID, so another stub may need it. Pass --skip-check-uuid to delete it anyway.`,
    );
  }
}

/** Deletes an object whoever needs it, as `--force` does. Gives false if it was not there. */
export async function forceDelete(
  session: Session,
  endpoint: Endpoint,
  key: ByteString,
  signal?: AbortSignal,
): Promise<boolean> {
  let item: Item | undefined;
  const wasThere = await deleteObject(endpoint, key, signal, async (info) => {
    item = session.catalogue.byUuid(describe(info)?.uuid ?? '');
  });
  const source = recordedSources(session, item?.copies ?? []).find(
    (each) => each.endpoint === endpoint && each.key === key,
  );
  if (item && source) session.catalogue.recordCopy(item, source.copy, 'deleted');
  return wasThere;
}

/** Deletes an object, unless `check` throws. Gives false if it was not there. */
export function deleteObject(
  endpoint: Endpoint,
  key: ByteString,
  signal?: AbortSignal,
  check?: (info: ObjectInfo) => Promise<void>,
): Promise<boolean> {
  return endpoint.holdingName(key, signal, async () => {
    const target = await endpoint.target();
    const info = await headOfKnown(endpoint, key, signal);
    if (info === undefined) return false;
    await check?.(info);
    const uuid = describe(info)?.uuid;
    await target.remove(key, signal);
    if (uuid !== undefined) await target.remove(attributesKey(endpoint.retrieveRoot, uuid), signal);
    return true;
  });
}
