import { randomUUID } from 'node:crypto';
import { percentEncode } from '../../../base/text/names.js';
import type { ByteString } from '../bytes.js';
import { nameByUuid, RESERVED } from '../config/naming.js';
import { bufferContent } from '../content/content.js';
import { NameRefused, NameTaken, type Target } from '../targets/target.js';
import type { Attributes } from './attributes.js';
import type { Endpoint } from './endpoint.js';
import { candidateNames, folderKey, isUsable, shadowFolderKey } from './names.js';
import { describe, metadataFor, saveAttributes, uuidFrom, withAttributes } from './objects.js';

/** What a target holds for a folder, a symlink or a further name of a file. No stub depends on one. */
export interface Note {
  kind: 'folder' | 'symlink' | 'link';
  path: Buffer;
  body: Buffer;
  attributes: Attributes;
}

const NOTHING: Buffer = Buffer.alloc(0);
const folderSupport = new WeakMap<Endpoint, Promise<boolean>>();

const noteUuid = (path: Buffer): string => uuidFrom('note', path);

/** Stores a note, replacing only an earlier note for the same path. */
export async function saveNote(endpoint: Endpoint, note: Note, signal?: AbortSignal): Promise<void> {
  if (!endpoint.keepsMetadata) return;
  const target = await endpoint.target();
  const uuid = noteUuid(note.path);
  const names: { key: ByteString; suffix?: string }[] =
    note.kind === 'folder'
      ? folderNoteKeys(endpoint, target, note.path, await holdsFolders(endpoint, target)).map((key) => ({ key }))
      : candidateNames(endpoint, target, note.path, uuid);
  for (const { key, suffix } of names) {
    const isSaved = await endpoint.holdingName(key, signal, async () => {
      const existing = await target.head(key, signal);
      if (existing && describe(existing)?.uuid !== uuid) return false;
      return putNote(endpoint, target, note, { key, suffix, replace: existing !== undefined }, signal);
    });
    if (isSaved) return;
  }
  throw new NameRefused();
}

/** The key, on the side for retrieval, of a path's note of this kind. */
export async function findNote(
  endpoint: Endpoint,
  kind: Note['kind'],
  path: Buffer,
  signal?: AbortSignal,
): Promise<ByteString | undefined> {
  const target = await endpoint.target();
  const uuid = noteUuid(path);
  const keys =
    kind === 'folder'
      ? folderNoteKeys(endpoint, target, path, true)
      : candidateNames(endpoint, target, path, uuid).map(({ key }) => key);
  for (const key of keys.map((name) => endpoint.toRetrieveSide(name))) {
    const info = await target.head(key, signal);
    // Not by its UUID, which is another if the tree has been mounted elsewhere.
    if (info && describe(info)?.kind === kind) return key;
  }
  return undefined;
}

async function putNote(
  endpoint: Endpoint,
  target: Target,
  { kind, path, body, attributes }: Note,
  { key, suffix, replace }: { key: ByteString; suffix?: string; replace: boolean },
  signal?: AbortSignal,
): Promise<boolean> {
  const uuid = noteUuid(path);
  const apxsymln = kind === 'symlink' && endpoint.config.symlinks === 'metadata' ? percentEncode(body, '/') : undefined;
  const isInMetadata = apxsymln !== undefined && apxsymln.length < target.metadataLimit - 512;
  const content = bufferContent(isInMetadata ? NOTHING : body);
  const basics = { ...metadataFor({ kind, uuid, sha512: content.sha512, suffix }), ...(isInMetadata && { apxsymln }) };
  const metadata = withAttributes(basics, attributes, target);
  if (!metadata.ilmattributes) await saveAttributes(endpoint, uuid, attributes, signal);
  try {
    await target.put(key, content, metadata, { signal, replace, hot: true });
    return true;
  } catch (error) {
    if (error instanceof NameTaken || error instanceof NameRefused) return false;
    throw error;
  }
}

/** Where a folder's note may be, on the store's side. The top folder has no name of its own on the target. */
export function folderNoteKeys(endpoint: Endpoint, target: Target, folder: Buffer, withNative: boolean): ByteString[] {
  const key = folderKey(endpoint, folder) ?? '';
  const keys = key.length > endpoint.storeRoot.length ? [...(withNative ? [key] : []), shadowFolderKey(key)] : [];
  return [
    ...keys.filter((name) => isUsable(endpoint, target, name)),
    nameByUuid(endpoint.config, noteUuid(folder)).key,
  ];
}

function holdsFolders(endpoint: Endpoint, target: Target): Promise<boolean> | boolean {
  const { folderNames, service } = endpoint.config;
  if (folderNames !== 'auto') return folderNames === 'native';
  if (service.type !== 'AmazonS3' || service.endpoint === undefined) return true;
  const known = folderSupport.get(endpoint) ?? tryFolder(endpoint, target).catch(() => false);
  folderSupport.set(endpoint, known);
  return known;
}

/** Some S3 servers drop the metadata of `name/`, or make it a file, which then blocks every object below it. */
async function tryFolder(endpoint: Endpoint, target: Target): Promise<boolean> {
  const key = `${endpoint.storeRoot}${RESERVED}probe-${randomUUID()}`;
  await target.put(`${key}/`, bufferContent(NOTHING), { ilmversion: '1' }, { hot: true });
  try {
    return (await target.head(`${key}/`))?.metadata.ilmversion === '1' && (await target.head(key)) === undefined;
  } finally {
    await target.remove(`${key}/`);
  }
}
