import { mapParallel } from '../../../base/parallel.js';
import { type ByteString, isWithin, parentOf, percentDecode, toBuffer, toByteString } from '../bytes.js';
import {
  byUuidPrefix,
  configuredName,
  isPlainPath,
  literalPrefix,
  pathOfKey,
  RESERVED,
  retrieveKey,
  serves,
} from '../config/naming.js';
import type { Copy } from '../stub/record.js';
import { TEMPORARY_NAME } from '../targets/fs-files.js';
import type { ObjectInfo } from '../targets/target.js';
import type { Attributes } from './attributes.js';
import { ColdNotes, type ColdObject } from './cold-notes.js';
import type { Endpoint } from './endpoint.js';
import { folderKey, quoted } from './names.js';
import { folderNoteKeys } from './notes.js';
import { DamagedNote, describe, inlineAttributes, type Kind, loadAttributes } from './objects.js';

/** An object, and what it says about the file that it stands for. */
export interface Entry {
  endpoint: Endpoint;
  /** On the side for retrieval. */
  key: ByteString;
  info: ObjectInfo;
  kind: Kind;
  uuid?: string;
  sha512?: string;
  saved: number;
  attributes?: Attributes;
  /** Why its attributes could not be read. */
  damage?: string;
  /** Its newest attributes are in cold storage, so it has none here. Call `requireWarm` before doing without them. */
  cold?: ColdNotes;
  /** Undefined if neither the object's name nor its metadata tells. */
  path?: Buffer;
  location?: ByteString;
}

const MARK = '\x01';
const LOOKUPS = 16;

/** Reads a target's objects back into local paths. */
export class Catalog {
  private named: Promise<Entry[]> | undefined;

  /** `onUnreadable` hears of each listed object that is passed over. */
  constructor(
    readonly endpoint: Endpoint,
    private readonly onUnreadable: (key: ByteString, reason: string) => void,
    private readonly signal?: AbortSignal,
  ) {}

  async entry(key: ByteString): Promise<Entry | undefined> {
    const { endpoint, signal } = this;
    const info = await (await endpoint.target()).head(key, signal);
    if (info === undefined) return undefined;
    const description = describe(info);
    const kind = description?.kind ?? (key.endsWith('/') ? 'folder' : 'file');
    const stored = kind === 'attributes' ? {} : await this.attributesOf(info);
    const found = { endpoint, key, info, saved: 0, ...description, kind, ...stored };
    const path = this.pathOf(found, description?.suffix);
    return { ...found, path, location: locationOfKey(endpoint, key, path, description?.suffix) };
  }

  /** Those of a content's copies that this target has. The caller vouches for the identity of one without metadata. */
  async copiesOf({ uuid, sha512 }: { uuid: string; sha512: string }, copies: Copy[]): Promise<Entry[]> {
    const entries = await mapParallel(this.endpoint.holdings(copies), 1, async ({ key, copy }) => {
      const entry = await this.entry(key);
      return entry && (entry.uuid ?? uuid) === uuid ? [{ ...entry, uuid, sha512, location: copy.location }] : [];
    });
    return entries.flat();
  }

  /** Neither damage nor cold storage may hide a version, or an older one would pass for the newest. */
  private async attributesOf(info: ObjectInfo): Promise<Pick<Entry, 'attributes' | 'damage' | 'cold'>> {
    try {
      return { attributes: await loadAttributes(this.endpoint, info, this.signal) };
    } catch (error) {
      if (error instanceof ColdNotes) return { cold: error };
      if (!(error instanceof DamagedNote)) throw error;
      return { damage: `its owner, mode and times were not read from ${this.endpoint.explain(error)}` };
    }
  }

  /** The stored path, unless LocalFileRegex has moved since: then the object's name decides. */
  private pathOf({ key, kind, info, cold, attributes: newest }: Entry, suffix: string = ''): Buffer | undefined {
    const { config } = this.endpoint;
    const attributes = cold ? inlineAttributes(info) : newest;
    const stored = attributes && toBuffer(percentDecode(attributes.path));
    const inFolder = (path: Buffer): Buffer => (kind === 'folder' ? Buffer.concat([path, Buffer.from('/x')]) : path);
    if (stored && isPlainPath(stored) && (serves(config, stored) || serves(config, inFolder(stored)))) return stored;
    if (key.startsWith(this.endpoint.retrieveRoot + RESERVED)) return undefined;
    const name = this.endpoint.toStoreSide(key);
    if (kind !== 'folder') return pathOfKey(config, name.replace(suffix, ''));
    const child = pathOfKey(config, `${name.replace(/\.([^/]+)\.xattr$/, '$1/')}x`);
    return child && parentOf(child);
  }

  private async listed(storePrefix: ByteString, wanted: (key: ByteString) => boolean = () => true): Promise<Entry[]> {
    const keys: ByteString[] = [];
    const target = await this.endpoint.target();
    for await (const { key } of target.list(this.endpoint.toRetrieveSide(storePrefix), this.signal))
      if (wanted(key)) keys.push(key);
    const finished =
      this.endpoint.config.service.type === 'FS' ? keys.filter((key) => !TEMPORARY_NAME.test(key)) : keys;
    const entries = await mapParallel(finished, LOOKUPS, (key) =>
      this.entry(key).catch((error) => {
        this.signal?.throwIfAborted();
        this.onUnreadable(key, `${quoted(key)} was passed over: ${this.endpoint.explain(error)}`);
      }),
    );
    return entries.filter((entry) => entry !== undefined);
  }

  private namedByUuid(): Promise<Entry[]> {
    this.named ??= this.listed(byUuidPrefix(this.endpoint.config));
    return this.named;
  }

  /** Every version of one path, and the objects that may be one. */
  async versionsOf(path: Buffer): Promise<Entry[]> {
    const { config } = this.endpoint;
    const [name, marked] = [configuredName(config, path), configuredName(config, path, `.${MARK}`)];
    if (!name || !marked) return [];
    const target = await this.endpoint.target();
    const prefix = marked.key.slice(0, marked.key.lastIndexOf(config.escapeNames ? '%01' : MARK));
    const isUsable = target.accepts(name.key);
    const plain = isUsable ? await this.entry(this.endpoint.toRetrieveSide(name.key)) : undefined;
    const clashes = isUsable ? await this.listed(prefix, (key) => /\.[\da-f-]{36}/.test(key)) : [];
    return [...(plain ? [plain] : []), ...clashes, ...(await this.namedByUuid())].filter((entry) =>
      entry.path ? entry.path.equals(path) : entry.cold,
    );
  }

  /** Every version of everything below a folder, and the objects that may be one. */
  async below(folder: Buffer): Promise<Entry[]> {
    const prefix = await prefixBelow(this.endpoint, folder);
    if (prefix === undefined) return [];
    const own = this.endpoint.retrieveRoot + RESERVED;
    const entries = [...(await this.listed(prefix, (key) => !key.startsWith(own))), ...(await this.namedByUuid())];
    return entries.filter(({ path, cold }) => (path ? isWithin(toByteString(path), toByteString(folder)) : cold));
  }

  async folderNote(folder: Buffer): Promise<Entry | undefined> {
    if (!serves(this.endpoint.config, Buffer.concat([folder, Buffer.from('/x')]))) return undefined;
    const keys = folderNoteKeys(this.endpoint, await this.endpoint.target(), folder, true);
    const entries = await Promise.all(keys.map((key) => this.entry(this.endpoint.toRetrieveSide(key))));
    return entries
      .filter((entry) => entry?.kind === 'folder' && (entry.attributes ?? entry.cold))
      .sort((a, b) => (b?.saved ?? 0) - (a?.saved ?? 0))[0];
  }
}

/**
 * Throws ColdNotes unless all the metadata of these entries can be read. `withContent` adds a copy of a file that has only
 * cold ones, so that it need not wait twice.
 */
export function requireWarm(entries: Entry[], { withContent = false }: { withContent?: boolean } = {}): void {
  const isCold = ({ info }: Entry): boolean => Boolean(info.isCold) && info.size > 0;
  const [first, ...rest] = entries.flatMap((entry): ColdObject[] => [
    ...(entry.cold?.objects ?? []),
    ...(entry.kind !== 'file' && isCold(entry) ? [entry] : []),
  ]);
  if (first === undefined) return;
  const copies = entries.filter(({ kind }) => kind === 'file');
  throw new ColdNotes([first, ...rest, ...(withContent && copies.every(isCold) ? copies.slice(0, 1) : [])]);
}

/** The narrowest prefix, on the store's side, of the objects below a folder. Undefined if the target serves none. */
export async function prefixBelow(endpoint: Endpoint, folder: Buffer): Promise<ByteString | undefined> {
  const { config, storeRoot } = endpoint;
  const [inside, fixed] = [`${toByteString(folder).replace(/\/$/, '')}/`, literalPrefix(config.localFiles, true)];
  const hasAlternatives = config.localFiles.source.includes('|');
  if (!hasAlternatives && !inside.startsWith(fixed) && !fixed.startsWith(inside)) return undefined;
  const key = folderKey(endpoint, folder);
  return key !== undefined && (await endpoint.target()).accepts(key) ? key : storeRoot;
}

/** A location that leads a recall to `key`. */
export function locationOfKey(
  endpoint: Endpoint,
  key: ByteString,
  path?: Buffer,
  suffix?: string,
): ByteString | undefined {
  const { config, retrieveRoot } = endpoint;
  const below = key.slice(retrieveRoot.length);
  const guesses = [below, `/${below}`].map((part) => config.locationTemplate.replace(/\$\d/g, () => part));
  const locations = [path && configuredName(config, path, suffix)?.location, ...guesses];
  return locations.find((location) => location !== undefined && retrieveKey(config, location) === key);
}
