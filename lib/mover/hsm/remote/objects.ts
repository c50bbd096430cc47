import { createHash } from 'node:crypto';
import { InputError } from '../../../base/errors.js';
import type { ByteString } from '../bytes.js';
import { RESERVED } from '../config/naming.js';
import { bufferContent } from '../content/content.js';
import { hashOf } from '../content/hash.js';
import { type Metadata, type ObjectInfo, StillRestoring, type Target } from '../targets/target.js';
import type { Attributes } from './attributes.js';
import { ColdNotes } from './cold-notes.js';
import type { Endpoint } from './endpoint.js';

/**
 * - file: a file's content. Never replaced.
 * - link: one more name of a file. It holds the location of the content.
 * - symlink, folder: what is needed to make one again.
 * - attributes: those of another object, where they are too large for its metadata or have changed since.
 */
export type Kind = 'file' | 'link' | 'symlink' | 'folder' | 'attributes';

export interface Description {
  kind: Kind;
  uuid: string;
  sha512: string;
  /** What was added to the configured name. */
  suffix?: string;
  /** When this version was first stored, in milliseconds. It orders the versions of a path. */
  saved?: number;
}

/** The target answered, and what it gave is not what was stored. */
export class DamagedNote extends Error {}

const NUL: Buffer = Buffer.alloc(1);
const MAX_NOTE_BYTES = 1 << 20;
const ATTRIBUTES = `${RESERVED}attributes/`;

/** The same ingredients give the same UUID, so a run that is repeated after a crash finds its own objects. */
export function uuidFrom(...ingredients: (string | Buffer)[]): string {
  const bytes = Buffer.concat(ingredients.flatMap((ingredient) => [Buffer.from(ingredient), NUL]));
  return hashOf('sha256', bytes).replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-8$3-a$4-$5');
}

/** Whether `uuidFrom` made it. A file that is rebuilt from another program's object gets a random one. */
export const isOwnUuid = (uuid: string): boolean => uuid.charAt(14) === '8';

export function metadataFor({ kind, uuid, sha512, suffix, saved = Date.now() }: Description): Metadata {
  return {
    ilmversion: '1',
    ilmkind: kind,
    ilmuuid: uuid,
    ilmsha512: sha512,
    ilmsaved: String(saved),
    ...(suffix && { ilmsuffix: suffix }),
  };
}

/** Adds the attributes to the metadata, if they fit. */
export function withAttributes(metadata: Metadata, attributes: Attributes, { metadataLimit }: Target): Metadata {
  const whole = { ...metadata, ilmattributes: Buffer.from(JSON.stringify(attributes)).toString('base64url') };
  // Some servers count each header's prefix too.
  const size = Object.entries(whole).reduce((sum, [name, value]) => sum + name.length + value.length + 16, 0);
  return size <= metadataLimit ? whole : metadata;
}

/** Undefined for an object that someone else wrote, or on a target that keeps no metadata. */
export function describe({ metadata }: ObjectInfo): (Description & { saved: number }) | undefined {
  const { ilmversion, ilmkind, ilmuuid = '', ilmsha512 = '', ilmsaved, ilmsuffix } = metadata;
  if (Number(ilmversion) > 1) {
    throw new InputError(`the object has format version ${ilmversion}, and this release reads 1. Upgrade gpfs-ilm.`);
  }
  if (ilmversion !== '1' || !/^[\da-f-]{36}$/.test(ilmuuid) || !/^[\da-f]{128}$/.test(ilmsha512)) return undefined;
  return { kind: ilmkind as Kind, uuid: ilmuuid, sha512: ilmsha512, saved: Number(ilmsaved), suffix: ilmsuffix };
}

export async function hashObject(target: Target, key: ByteString, size: number, signal?: AbortSignal): Promise<string> {
  const hash = createHash('sha512');
  await target.get(key, size, (bytes) => void hash.update(bytes), { signal, inOrder: true });
  return hash.digest('hex');
}

/** Reads a small object whole, and checks its hash. Throws ColdNotes if it must first be restored. */
export async function readNote(
  endpoint: Endpoint,
  key: ByteString,
  info: ObjectInfo,
  signal?: AbortSignal,
): Promise<Buffer> {
  const target = await endpoint.target();
  const bytes = Buffer.alloc(Math.min(info.size, MAX_NOTE_BYTES));
  try {
    if (info.isCold && info.size > 0) throw new StillRestoring();
    await target.get(key, bytes.length, (chunk, offset) => void chunk.copy(bytes, offset), { signal });
  } catch (error) {
    throw error instanceof StillRestoring ? new ColdNotes([{ endpoint, key }]) : error;
  }
  const sha512 = describe(info)?.sha512;
  if (sha512 === undefined || sha512 === hashOf('sha512', bytes)) return bytes;
  throw new DamagedNote('the object is corrupt: its SHA-512 is not the recorded one.');
}

export const attributesKey = (root: ByteString, uuid: string): ByteString => root + ATTRIBUTES + uuid;

export function attributesOwner(root: ByteString, key: ByteString): string | undefined {
  return key.startsWith(root + ATTRIBUTES) ? key.slice(root.length + ATTRIBUTES.length) : undefined;
}

/** A separate small object, because changing an object's metadata means copying it, which large or cold ones refuse. */
export async function saveAttributes(
  endpoint: Endpoint,
  uuid: string,
  attributes: Attributes,
  signal?: AbortSignal,
): Promise<void> {
  const content = bufferContent(Buffer.from(JSON.stringify(attributes)));
  const metadata = metadataFor({ kind: 'attributes', uuid, sha512: content.sha512 });
  const target = await endpoint.target();
  await target.put(attributesKey(endpoint.storeRoot, uuid), content, metadata, { signal, replace: true, hot: true });
}

/** The attributes as they were when the object was stored, if its metadata had room for them. */
export function inlineAttributes(info: ObjectInfo): Attributes | undefined {
  const inline = describe(info) && info.metadata.ilmattributes;
  return inline === undefined ? undefined : parseAttributes(Buffer.from(inline, 'base64url'), info);
}

/** The newest attributes that the target holds for an object. Throws if they are there and cannot be read. */
export async function loadAttributes(
  endpoint: Endpoint,
  info: ObjectInfo,
  signal?: AbortSignal,
): Promise<Attributes | undefined> {
  const description = describe(info);
  if (description === undefined) return undefined;
  // Only a file's object can be out of date. The other kinds are written anew each time.
  if (info.metadata.ilmattributes === undefined || description.kind === 'file') {
    const target = await endpoint.target();
    const key = attributesKey(endpoint.retrieveRoot, description.uuid);
    const separate = await target.head(key, signal);
    if (separate) return parseAttributes(await readNote(endpoint, key, separate, signal), separate);
  }
  return inlineAttributes(info);
}

/** For the path and folders that an object came from. Those never change, so the first attributes do if the newest are cold. */
export async function loadOrigin(
  endpoint: Endpoint,
  info: ObjectInfo,
  signal?: AbortSignal,
): Promise<(Attributes & { mayBeOutdated?: boolean }) | undefined> {
  try {
    return await loadAttributes(endpoint, info, signal);
  } catch (error) {
    if (!(error instanceof ColdNotes)) throw error;
    const first = inlineAttributes(info);
    if (first === undefined) throw await error.thaw(signal);
    return { ...first, mayBeOutdated: true };
  }
}

function parseAttributes(json: Buffer, holder: ObjectInfo): Attributes {
  try {
    const attributes = JSON.parse(json.toString()) as Attributes;
    const { path, mode, uid, gid, atime, mtime, xattrs } = attributes;
    const hasNumbers =
      [mode, uid, gid].every(Number.isSafeInteger) && [atime, mtime].every((time) => /^-?\d+$/.test(time));
    if (hasNumbers && path.startsWith('/') && Object.values(xattrs).every((value) => typeof value === 'string'))
      return { ...attributes, seen: attributes.seen ?? describe(holder)?.saved };
  } catch {
    // Reported below.
  }
  throw new DamagedNote("the object's record of its owner, mode and times is damaged.");
}
