import { InputError } from '../../../base/errors.js';
import { type ByteString, toByteString } from '../bytes.js';
import { configuredName } from '../config/naming.js';
import { hashRange } from '../content/digest.js';
import type { Endpoint } from '../remote/endpoint.js';
import { quoted } from '../remote/names.js';
import { attributesKey, describe, hashObject } from '../remote/objects.js';
import type { Session } from '../session.js';
import type { ManagedFile } from '../stub/managed-file.js';
import { type Copy, inodeOf } from '../stub/record.js';
import type { ObjectInfo } from '../targets/target.js';
import type { Source } from './fetch.js';

export interface DeleteChecks {
  skipHashCheck?: boolean;
  skipUuidCheck?: boolean;
  signal?: AbortSignal;
}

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
  for (const { endpoint, key, copy } of sources) {
    try {
      const check = (info: ObjectInfo): Promise<void> =>
        checkMatch(endpoint, key, info, { size, sha512, uuid: record?.uuid }, checks);
      if (await deleteObject(endpoint, key, checks.signal, check)) deleted++;
      if (file.record) file.save({ ...file.record, copies: file.record.copies.filter((other) => other !== copy) });
    } catch (error) {
      faults.push(endpoint.explain(error));
    }
  }
  if (file.record?.copies.length === 0) file.forget();
  if (faults.length > 0) throw new Error(faults.join(' '));
  return deleted;
}

async function checkMatch(
  endpoint: Endpoint,
  key: ByteString,
  info: ObjectInfo,
  local: { size: number; sha512?: string; uuid?: string },
  { skipUuidCheck, signal }: DeleteChecks,
): Promise<void> {
  const remote = describe(info);
  const isSameUuid = local.uuid !== undefined && (endpoint.keepsMetadata ? remote?.uuid === local.uuid : true);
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

/** Deletes an object, unless `check` throws. Gives false if it was not there. */
export function deleteObject(
  endpoint: Endpoint,
  key: ByteString,
  signal?: AbortSignal,
  check?: (info: ObjectInfo) => Promise<void>,
): Promise<boolean> {
  return endpoint.holdingName(key, signal, async () => {
    const target = await endpoint.target();
    const info = await target.head(key, signal);
    if (info === undefined) return false;
    await check?.(info);
    const uuid = describe(info)?.uuid;
    await target.remove(key, signal);
    if (uuid !== undefined) await target.remove(attributesKey(endpoint.retrieveRoot, uuid), signal);
    return true;
  });
}
