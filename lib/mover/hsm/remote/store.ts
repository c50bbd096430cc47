import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { InputError } from '../../../base/errors.js';
import type { ByteString } from '../bytes.js';
import { nameByUuid, type ObjectName, retrieveKey } from '../config/naming.js';
import type { Content } from '../content/content.js';
import type { Copy } from '../stub/record.js';
import { NameRefused, NameTaken, type ObjectInfo, type Target } from '../targets/target.js';
import { type Attributes, digestOf } from './attributes.js';
import type { Endpoint } from './endpoint.js';
import { type Candidate, candidateNames, quoted } from './names.js';
import {
  DamagedNote,
  describe,
  hashObject,
  loadOrigin,
  metadataFor,
  saveAttributes,
  withAttributes,
} from './objects.js';

export interface Upload {
  path: Buffer;
  uuid: string;
  content: Content;
  attributes: Attributes;
  /** Copies of this same content that the file's record already lists. */
  known: Copy[];
  /** The local content is about to be freed. */
  isLastChance: boolean;
  /** For a further copy of an older version: when that was first stored. Otherwise it would pass for the newest. */
  saved?: number;
  signal: AbortSignal;
  /** Throws if the file has changed since it was read. */
  check(): void;
}

/** Makes sure that a target holds a verified copy. No existing object is ever replaced or removed. */
export async function secureCopy(endpoint: Endpoint, upload: Upload): Promise<Copy> {
  const target = await endpoint.target();
  const known = await checkKnown(endpoint, target, upload);
  if (known) return known;
  const names = candidateNames(endpoint, target, upload.path, upload.uuid);
  // The last resort is for when this very content was stored under every other name, and has gone bad.
  for (const name of [...names, nameByUuid(endpoint.config, randomUUID())]) {
    const readKey = keyForRecall(endpoint, name);
    const copy = await endpoint.holdingName(name.key, upload.signal, () => storeAs(endpoint, target, name, upload));
    if (copy === undefined) continue;
    if (readKey === name.key) return copy;
    const seen = await target.head(readKey, upload.signal);
    if (seen && (await isIntact(target, readKey, seen, upload))) return { ...copy, tag: seen.tag };
    throw new InputError(
      `a recall would look for ${quoted(readKey)}, and the object is not there. Check RetrieveObjectBasePath.`,
    );
  }
  throw new NameRefused();
}

/**
 * Stores verified content under a name that a record already has. It replaces only an object that says it holds this very
 * content, or that was read and found to (`verifiedTag`). Gives undefined if the name cannot be had.
 */
export async function putBack(
  endpoint: Endpoint,
  location: ByteString,
  upload: Upload,
  verifiedTag?: string,
): Promise<Copy | undefined> {
  const { config } = endpoint;
  const { uuid, content, attributes, signal } = upload;
  const key = retrieveKey(config, location);
  if (key === undefined || !isDeepStrictEqual(config.store, config.retrieve)) return undefined;
  const target = await endpoint.target();
  const name = { key, location, suffix: key.includes(`.${uuid}`) ? `.${uuid}` : '' };
  return endpoint.holdingName(key, signal, async () => {
    const existing = await target.head(key, signal);
    const description = existing && describe(existing);
    const isOurs = description
      ? description.uuid === uuid && description.sha512 === content.sha512
      : existing?.tag === verifiedTag;
    // A BlackPearl cannot replace an object.
    if (existing && (!isOurs || config.service.type === 'BlackPearl')) return undefined;
    try {
      const tag = await putVerified(endpoint, target, name, upload, existing !== undefined);
      // Attributes that were stored apart outrank the new object's own.
      const stored = await target.head(key, signal);
      if (stored) await refreshAttributes(endpoint, stored, upload);
      return { key: config.storageKey, location, tag, attributes: digestOf(attributes) };
    } catch (error) {
      if (error instanceof NameTaken || error instanceof NameRefused) return undefined;
      throw error;
    }
  });
}

function keyForRecall({ config }: Endpoint, { location }: ObjectName): ByteString {
  const key = retrieveKey(config, location);
  if (key !== undefined) return key;
  throw new InputError(
    `RemoteLocationXAttrRegex does not match ${quoted(location)}, so no recall could find it. Make it match.`,
  );
}

async function checkKnown(endpoint: Endpoint, target: Target, upload: Upload): Promise<Copy | undefined> {
  const [holding] = endpoint.holdings(upload.known.filter(({ key }) => key === endpoint.config.storageKey));
  const info = holding && (await target.head(holding.key, upload.signal));
  if (!holding || !info) return undefined;
  // Object stores guard their own checksums. A plain file can rot and keep its tag.
  const isDoubted = upload.isLastChance && endpoint.config.service.type === 'FS';
  if (!(await isIntact(target, holding.key, info, upload, isDoubted ? undefined : holding.copy.tag))) return undefined;
  const attributes = digestOf(upload.attributes);
  if (holding.copy.attributes !== attributes) await refreshAttributes(endpoint, info, upload);
  return { ...holding.copy, tag: info.tag, attributes };
}

/** Brings the target's record of a file's owner, mode and attributes up to date. A damaged or cold one is replaced. */
export async function refreshAttributes(
  endpoint: Endpoint,
  info: ObjectInfo,
  { uuid, attributes, signal }: { uuid: string; attributes: Attributes; signal?: AbortSignal },
): Promise<void> {
  if (!endpoint.keepsMetadata) return;
  const stored = await loadOrigin(endpoint, info, signal).catch((error: unknown) => {
    if (!(error instanceof DamagedNote)) throw error;
  });
  if (stored && !stored.mayBeOutdated && digestOf(stored) === digestOf(attributes)) return;
  // Another file that shares the object says what it has in the note of its own name.
  if (stored?.inode && stored.inode !== attributes.inode && stored.path !== attributes.path) return;
  const { path, folders } = stored && stored.path !== attributes.path ? stored : attributes;
  await saveAttributes(endpoint, uuid, { ...attributes, path, folders }, signal);
}

/** Reads the object back, unless it has not been written since it was verified under `verifiedTag`. */
async function isIntact(
  target: Target,
  key: ByteString,
  info: ObjectInfo,
  upload: Upload,
  verifiedTag?: string,
): Promise<boolean> {
  const { size, sha512 } = upload.content;
  const description = describe(info);
  if (info.size !== size || (description && (description.uuid !== upload.uuid || description.sha512 !== sha512)))
    return false;
  if (verifiedTag && verifiedTag === info.tag) return true;
  return !info.isCold && (await hashObject(target, key, size, upload.signal)) === sha512;
}

/** Gives undefined if the name cannot be had. */
async function storeAs(endpoint: Endpoint, target: Target, name: Candidate, upload: Upload): Promise<Copy | undefined> {
  const { uuid, attributes, signal } = upload;
  const copy = { key: endpoint.config.storageKey, location: name.location, attributes: digestOf(attributes) };
  let existing = await target.head(name.key, signal);
  try {
    if (existing === undefined) return { ...copy, tag: await putVerified(endpoint, target, name, upload) };
  } catch (error) {
    if (error instanceof NameRefused) return undefined;
    if (!(error instanceof NameTaken)) throw error;
    existing = await target.head(name.key, signal);
  }
  // An earlier attempt may have stored it, and died before the file recorded that.
  const isOurs = existing !== undefined && (describe(existing)?.uuid === uuid || name.key.includes(uuid));
  if (!existing || !isOurs || !(await isIntact(target, name.key, existing, upload))) return undefined;
  await refreshAttributes(endpoint, existing, upload);
  return { ...copy, tag: existing.tag };
}

async function putVerified(
  endpoint: Endpoint,
  target: Target,
  { key, suffix }: Candidate,
  upload: Upload,
  replace: boolean = false,
): Promise<string> {
  const { uuid, content, attributes, saved, signal, check } = upload;
  const metadata = withAttributes(
    metadataFor({ kind: 'file', uuid, sha512: content.sha512, suffix, saved }),
    attributes,
    target,
  );
  if (endpoint.keepsMetadata && !metadata.ilmattributes) await saveAttributes(endpoint, uuid, attributes, signal);
  const { tag, isConfirmed } = await target.put(key, content, metadata, { signal, replace, beforeCommit: check });
  if (isConfirmed) return tag;
  const stored = await target.head(key, signal);
  if (stored && (await isIntact(target, key, stored, upload))) return stored.tag;
  throw new Error(
    stored?.isCold
      ? `it confirmed no checksum for ${quoted(key)}, and its storage class cannot be read back. Choose another StorageClass.`
      : `${quoted(key)} did not read back as it was sent. Check the target, and try again.`,
  );
}
