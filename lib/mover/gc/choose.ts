import { counted, formatSize } from '../../base/text/units.js';
import type { Context } from '../../site/context.js';
import { DiskSet } from '../catalogue/disk-set.js';
import { importObjects, type OtherKind } from '../catalogue/import.js';
import { type Item, isHearsay, liveCopies } from '../catalogue/item.js';
import { statOf } from '../catalogue/out-of-sight.js';
import { paced } from '../catalogue/pace.js';
import { keptSnapshots } from '../catalogue/snapshots.js';
import { recordedSources } from '../hsm/actions/delete-remote.js';
import { type ByteString, toBuffer, toText } from '../hsm/bytes.js';
import type { Endpoint } from '../hsm/remote/endpoint.js';
import type { Listed } from '../hsm/targets/target.js';
import { Collection } from './collection.js';
import {
  type Garbage,
  type GarbageSummary,
  type GcOptions,
  type GcScope,
  SPARED,
  type SpareReason,
} from './garbage.js';
import { findReferred, Referred } from './kept-snapshots.js';
import { linkedUuid } from './links.js';
import { abandonedAfter, uploadsOn } from './parts.js';

export interface ChooseOptions extends GcOptions {
  onGarbage(garbage: Garbage): void;
}

/** Finds what nothing needs, and deletes nothing. Throws an InputError at any doubt. */
export function chooseGarbage(context: Context, scope: GcScope, options: ChooseOptions): Promise<GarbageSummary> {
  return Collection.run(context, scope, options, async (collection) => {
    const choice = new Choice(collection, options);
    try {
      return await choice.make();
    } finally {
      choice.close();
    }
  });
}

class Choice {
  private readonly summary: GarbageSummary = { objects: 0, bytes: 0, spared: {}, notes: [] };
  private readonly began = Date.now();
  private readonly candidates = new DiskSet();
  private readonly referred = new Referred();
  private readonly links = new DiskSet();
  private readonly chosen = new DiskSet();
  private readonly parts = new Map<Endpoint, Listed[]>();
  /** Files that were stubs when their names went. Their objects are all that is left of them. */
  private readonly vanished = { files: 0, bytes: 0 };
  /** Set once a target is found to hold objects that another site may have written. */
  private isShared = false;

  constructor(
    private readonly collection: Collection,
    private readonly options: ChooseOptions,
  ) {}

  async make(): Promise<GarbageSummary> {
    const { context, session, catalogue } = this.collection;
    // Objects come first: a stub without its record is known by them, and one that is made meanwhile is walked.
    await importObjects(session, catalogue, { ...this.options, onOther: (...found) => this.noteOther(...found) });
    await this.collection.walk();
    await findReferred(this.collection, keptSnapshots(context.data), this.findCandidates(), this.referred);
    for await (const item of paced(catalogue.items(), this.options)) this.judge(item);
    await this.chooseLinks();
    for (const endpoint of session.endpoints) await this.chooseParts(endpoint);
    for (const [reason, { objects, bytes }] of Object.entries(this.summary.spared)) {
      const amount = `${counted(objects, 'object')} (${formatSize(bytes)})`;
      if (reason !== 'needed')
        this.summary.notes.push(`Kept ${amount}, each because ${SPARED[reason as SpareReason]}.`);
    }
    const { files, bytes } = this.vanished;
    if (files > 0)
      this.options.warn?.(
        `The objects found hold the last copy of ${counted(files, 'file')} (${formatSize(bytes)}) that vanished while migrated. ` +
          'If such a stub is in a backup, or was moved to a file system that is no device, it cannot be recalled afterwards.',
      );
    return this.summary;
  }

  close(): void {
    for (const set of [this.candidates, this.referred, this.links, this.chosen]) set.close();
  }

  private noteOther(kind: OtherKind, endpoint: Endpoint, object: Listed): void {
    if (kind === 'link') this.links.add(`${this.collection.session.endpoints.indexOf(endpoint)} ${object.key}`);
    else if (kind === 'part') (this.parts.get(endpoint) ?? this.parts.set(endpoint, []).get(endpoint))?.push(object);
    else this.spare(kind, object.size);
    this.isShared ||= kind === 'foreign';
  }

  /** Gives a value for every item, so that the caller can pace it. */
  private *findCandidates(): Generator<Item | undefined> {
    let firstRecorded = Number.POSITIVE_INFINITY;
    let lastHearsay = 0;
    for (const item of this.collection.catalogue.items()) {
      const isCandidate = liveCopies(item).length > 0 && this.collection.reasonToSpare(item) === undefined;
      for (const { inode, since } of item.files) if (inode !== '') firstRecorded = Math.min(firstRecorded, since);
      // Only the first copy tells of its writer, since a repair here may have made the others.
      const stored = Math.min(...item.copies.map((copy) => copy.stored));
      if (isHearsay(item) && liveCopies(item).length > 0 && stored < this.collection.scanned)
        lastHearsay = Math.max(lastHearsay, stored);
      if (isCandidate) this.candidates.add(item.uuid);
      yield isCandidate ? item : undefined;
    }
    // This site's movers would have recorded an object that was stored while the catalogue was kept.
    this.isShared ||= lastHearsay > firstRecorded;
    if (lastHearsay > 0 && firstRecorded === Number.POSITIVE_INFINITY) this.collection.requireFiles();
  }

  private judge(item: Item): void {
    const sources = recordedSources(this.collection.session, liveCopies(item));
    if (sources.length === 0) return;
    const reason = this.reasonToSpare(item);
    const last = item.files.toSorted((a, b) => b.seen - a.seen)[0];
    for (const { endpoint, key } of sources) {
      if (reason) this.spare(reason, item.size);
      else this.choose('object', endpoint, key, item.size, { uuid: item.uuid, path: last && toText(last.path) });
    }
    if (reason) return;
    this.chosen.add(item.uuid);
    if (last?.state !== 'migrated' || statOf(toBuffer(last.path)) !== undefined) return;
    this.vanished.files++;
    this.vanished.bytes += item.size;
  }

  private reasonToSpare(item: Item): SpareReason | undefined {
    const reason = this.collection.reasonToSpare(item);
    if (reason) return reason;
    if (!this.candidates.has(item.uuid)) return 'recent';
    return this.referred.reasonToSpare(item) ?? (this.isShared && isHearsay(item) ? 'foreign' : undefined);
  }

  /** The notes of further names go with the content that they name, or after it. */
  private async chooseLinks(): Promise<void> {
    const { session, catalogue } = this.collection;
    for await (const link of paced(this.links.values(), this.options)) {
      const endpoint = session.endpoints[Number.parseInt(link, 10)] as Endpoint;
      const key = link.slice(link.indexOf(' ') + 1);
      const { uuid, size } = (await linkedUuid(endpoint, key, this.options.signal)) ?? {};
      if (uuid === undefined && size !== undefined) this.spare('cold', size);
      const item = uuid === undefined ? undefined : catalogue.byUuid(uuid);
      if (item === undefined) continue;
      const isOver = liveCopies(item).length === 0 && this.collection.reasonToSpare(item) === undefined;
      if (isOver || this.chosen.has(item.uuid)) this.choose('link', endpoint, key, size ?? 0, { uuid });
    }
  }

  private async chooseParts(endpoint: Endpoint): Promise<void> {
    const age = abandonedAfter(endpoint, this.collection.scope.graceMs, this.isShared);
    for await (const { key, size, modified: touched, id } of uploadsOn(
      endpoint,
      this.parts.get(endpoint) ?? [],
      this.options,
    )) {
      if (touched <= Date.now() - age) this.choose('parts', endpoint, key, size, { upload: id, touched });
      else this.spare('uploading', size);
    }
  }

  private choose(
    kind: Garbage['kind'],
    { name }: Endpoint,
    key: ByteString,
    bytes: number,
    more: Partial<Garbage>,
  ): void {
    this.summary.objects++;
    this.summary.bytes += bytes;
    this.options.onGarbage({ kind, target: name, object: toText(key), bytes, key, chosen: this.began, ...more });
  }

  private spare(reason: SpareReason, size: number): void {
    const { objects, bytes } = this.summary.spared[reason] ?? { objects: 0, bytes: 0 };
    this.summary.spared[reason] = { objects: objects + 1, bytes: bytes + size };
  }
}
