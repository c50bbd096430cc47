import { InputError } from '../../base/errors.js';
import { mapParallel } from '../../base/parallel.js';
import { recordedSources } from '../hsm/actions/delete-remote.js';
import { percentDecode, toBuffer } from '../hsm/bytes.js';
import { RESERVED, serves } from '../hsm/config/naming.js';
import { Catalog, type Entry } from '../hsm/remote/catalog.js';
import type { Endpoint } from '../hsm/remote/endpoint.js';
import { quoted } from '../hsm/remote/names.js';
import { attributesOwner } from '../hsm/remote/objects.js';
import type { Session } from '../hsm/session.js';
import { TEMPORARY_NAME } from '../hsm/targets/fs-files.js';
import type { Listed } from '../hsm/targets/target.js';
import type { Catalogue } from './catalogue.js';
import { DiskSet } from './disk-set.js';
import { eventTime, type KnownCopy, type KnownFile, liveCopies } from './item.js';
import { paced, type Watch } from './pace.js';
import { isRetiring } from './trees.js';

export interface ImportOptions extends Watch {
  /** The targets to list. The default is all. */
  endpoints?: Endpoint[];
  /** Hears of what is not entered, besides the notes of folders and symlinks. */
  onOther?(kind: OtherKind, endpoint: Endpoint, object: Listed): void;
  /** Hears of an object whose metadata cannot be read. Without it, that is thrown. */
  onUnreadable?(sentence: string): void;
}

/**
 * - part: a piece of an upload.
 * - link: one more name of a file.
 * - foreign: the mover wrote it for a path that this configuration does not serve.
 * - unknown: it does not say whose it is.
 */
export type OtherKind = 'part' | 'link' | 'foreign' | 'unknown';

const LOOKUPS = 16;
const BATCH = 256;

/** Lists the targets, and enters the objects that the catalogue lacks. Only those are asked for. Gives their number. */
export async function importObjects(
  session: Session,
  catalogue: Catalogue,
  options: ImportOptions = {},
): Promise<number> {
  const known = new DiskSet();
  try {
    for await (const item of paced(catalogue.items(), options)) {
      for (const { endpoint, key } of recordedSources(session, liveCopies(item))) known.add(`${endpoint.name}/${key}`);
    }
    let entered = 0;
    for (const endpoint of options.endpoints ?? session.endpoints) {
      const importer = new Importer(session, catalogue, endpoint, options);
      for await (const batch of importer.unknownObjects(known)) {
        const results = await mapParallel(batch, LOOKUPS, (object) => importer.enter(object));
        entered += results.filter(Boolean).length;
      }
    }
    await catalogue.flush();
    catalogue.catchUp();
    return entered;
  } finally {
    known.close();
  }
}

class Importer {
  private readonly remote: Catalog;

  constructor(
    private readonly session: Session,
    private readonly catalogue: Catalogue,
    private readonly endpoint: Endpoint,
    private readonly options: ImportOptions,
  ) {
    this.remote = new Catalog(endpoint, () => {}, options.signal);
  }

  async *unknownObjects(known: DiskSet): AsyncGenerator<Listed[]> {
    const { endpoint, options } = this;
    const batch: Listed[] = [];
    try {
      const listing = (await endpoint.target()).list(endpoint.retrieveRoot, options.signal);
      for await (const object of paced(listing, options)) {
        const { key } = object;
        if (known.has(`${endpoint.name}/${key}`) || key.endsWith('/')) continue;
        if (isPart(endpoint, key)) options.onOther?.('part', endpoint, object);
        else if (attributesOwner(endpoint.retrieveRoot, key) === undefined) batch.push(object);
        if (batch.length === BATCH) yield batch.splice(0);
      }
    } catch (error) {
      options.signal?.throwIfAborted();
      throw new InputError(`The objects could not be listed on ${endpoint.explain(error)}`);
    }
    yield batch;
  }

  async enter(object: Listed): Promise<boolean> {
    const { endpoint, options } = this;
    const entry = await this.read(object);
    if (entry === undefined || !['file', 'link'].includes(entry.kind)) return false;
    const kind = this.otherKindOf(entry);
    if (kind === undefined) return this.add(entry);
    options.onOther?.(kind, endpoint, object);
    return false;
  }

  private async read({ key }: Listed): Promise<Entry | undefined> {
    try {
      const entry = await this.remote.entry(key);
      // Only the attributes of a file that is new to the catalogue are used.
      const isNew = entry?.kind === 'file' && !this.catalogue.byUuid(entry.uuid ?? '');
      if (isNew && entry.cold) throw await entry.cold.thaw(this.options.signal);
      return entry;
    } catch (error) {
      this.options.signal?.throwIfAborted();
      const sentence = `${quoted(key)} could not be read on ${this.endpoint.explain(error)}`;
      if (!this.options.onUnreadable) throw new InputError(sentence);
      this.options.onUnreadable(sentence);
      return undefined;
    }
  }

  private otherKindOf({ kind, uuid, attributes, location }: Entry): OtherKind | undefined {
    if (uuid === undefined || location === undefined) return 'unknown';
    if (kind === 'link') return 'link';
    if (this.catalogue.byUuid(uuid)) return undefined;
    if (attributes === undefined) return 'unknown';
    const path = toBuffer(percentDecode(attributes.path));
    return this.session.config.targets.some((target) => serves(target, path)) ? undefined : 'foreign';
  }

  private add({ uuid = '', sha512 = '', location = '', info, saved, attributes }: Entry): boolean {
    const { config } = this.endpoint;
    const path = attributes && percentDecode(attributes.path);
    const owners = this.session.config.targets.filter((target) => path && serves(target, toBuffer(path)));
    // Two targets that serve different trees may share one folder of objects.
    if (owners.length > 0 && !owners.includes(config) && !isRetiring(this.session.config, config)) return false;
    const now = eventTime();
    const stored = saved > 0 ? Math.min(saved, now - 1) : now - 1;
    const item = this.catalogue.byUuid(uuid);
    const copy: KnownCopy = { key: config.storageKey, location, stored };
    if (item?.copies.some((old) => old.key === copy.key && old.location === location && old.deleted))
      copy.checked = now;
    const files: KnownFile[] = [];
    if (!item && path && attributes) {
      const { mode, uid, gid, mtime, atime } = attributes;
      const times = { mtime, atime, since: stored, seen: stored, gone: now };
      files.push({ inode: '', path, state: 'migrated', mode, uid, gid, kept: 0, ...times });
    }
    this.catalogue.add({ uuid, sha512: item?.sha512 ?? sha512, size: item?.size ?? info.size, copies: [copy], files });
    return true;
  }
}

export function isPart({ config, retrieveRoot }: Endpoint, key: string): boolean {
  return config.service.type === 'FS' ? TEMPORARY_NAME.test(key) : key.startsWith(`${retrieveRoot}${RESERVED}parts/`);
}
