import { setMaxListeners } from 'node:events';
import { statSync } from 'node:fs';
import { mapParallel } from '../../base/parallel.js';
import type { Context } from '../../site/context.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { manifestPath } from '../../store/snapshot/paths.js';
import { readSightings } from '../catalogue/files/sightings.js';
import { type Item, type KnownCopy, liveCopies } from '../catalogue/item.js';
import { reliesOn } from '../catalogue/reliance.js';
import { keptSnapshots } from '../catalogue/snapshots.js';
import { Survey } from '../catalogue/survey.js';
import { deleteObject, recordedSources } from '../hsm/actions/delete-remote.js';
import { toBuffer } from '../hsm/bytes.js';
import type { Endpoint } from '../hsm/remote/endpoint.js';
import { describe } from '../hsm/remote/objects.js';
import { type ObjectInfo, TargetTrouble } from '../hsm/targets/target.js';
import { Blocked } from '../hsm/trouble.js';
import { Collection } from './collection.js';
import { type Garbage, type GarbageOutcome, type GcOptions, type GcScope, SPARED } from './garbage.js';
import { findReferred, Referred } from './kept-snapshots.js';
import { linkedUuid } from './links.js';
import { removeParts } from './parts.js';

export interface DeleteOptions extends GcOptions {
  /** The live trees are walked first, unless a whole walk began at or after this time, such as the approval's. */
  since?: number;
  /** Called as each ends, in any order. */
  onOutcome?(outcome: GarbageOutcome): void;
  /** Once it is aborted, those that have not begun are skipped. */
  holdBack?: AbortSignal;
}

const AT_ONCE = 16;
/** Covers the difference between the clocks of two machines. */
const CLOCK_SLACK_MS = 3_600_000;

/** A reason to keep something after all. */
class Kept extends Error {}

/** Checks each again, and deletes it. Gives the outcomes in order. Throws an InputError at a doubt, before any deletion. */
export function deleteGarbage(
  context: Context,
  scope: GcScope,
  batch: readonly Garbage[],
  options: DeleteOptions = {},
): Promise<GarbageOutcome[]> {
  return Collection.run(context, scope, options, async (collection) => {
    const { catalogue, root } = collection;
    const { since = Number.POSITIVE_INFINITY } = options;
    const walks = readSightings(context.data).filter((sighting) => sighting.by === 'walk' && sighting.root === root);
    if (!walks.some(({ began }) => began >= since)) await collection.walk();
    const referred = new Referred();
    try {
      const items = batch.map(({ uuid }) => (uuid === undefined ? undefined : catalogue.byUuid(uuid)));
      await findReferred(collection, snapshotsSince(context.data, batch), items, referred);
      // Every deletion in flight listens.
      if (options.signal) setMaxListeners(0, options.signal);
      const deletion = new Deletion(collection, referred);
      return await mapParallel(batch, AT_ONCE, async (garbage): Promise<GarbageOutcome> => {
        options.onProgress?.();
        if (options.holdBack?.aborted) return { garbage, status: 'skipped', reason: 'the work was stopped.' };
        const outcome = await deletion.attempt(garbage);
        options.onOutcome?.(outcome);
        return outcome;
      });
    } finally {
      referred.close();
    }
  });
}

/** Those that may have been published after the garbage was chosen. The others were read then. */
function snapshotsSince(data: string, batch: readonly Garbage[]): Manifest[] {
  const chosen = batch.reduce((first, garbage) => Math.min(first, garbage.chosen || 0), Number.POSITIVE_INFINITY);
  return keptSnapshots(data).filter(
    (manifest) => statSync(manifestPath(data, manifest)).ctimeMs > chosen - CLOCK_SLACK_MS,
  );
}

class Deletion {
  private readonly survey: Survey;
  private readonly signal: AbortSignal | undefined;

  constructor(
    private readonly collection: Collection,
    private readonly referred: Referred,
  ) {
    this.survey = new Survey(collection.catalogue);
    this.signal = collection.options.signal;
  }

  async attempt(garbage: Garbage): Promise<GarbageOutcome> {
    const endpoint = this.collection.session.endpoints.find(({ name }) => name === garbage.target);
    try {
      this.signal?.throwIfAborted();
      if (endpoint === undefined) throw new Kept('its target has left the configuration');
      await this.remove(endpoint, garbage);
      return { garbage, status: 'done' };
    } catch (error) {
      if (error instanceof Kept) return { garbage, status: 'skipped', reason: `${error.message}.` };
      if (this.signal?.aborted) return { garbage, status: 'skipped', reason: 'the work was stopped.' };
      const blocked = endpoint && error instanceof TargetTrouble ? new Blocked(endpoint, error, 'delete') : undefined;
      const trouble = await blocked?.triage(this.signal);
      return { garbage, status: 'failed', reason: endpoint?.explain(error), ...(trouble && { trouble }) };
    }
  }

  private async remove(endpoint: Endpoint, garbage: Garbage): Promise<void> {
    const { catalogue } = this.collection;
    const { kind, key, uuid = '' } = garbage;
    if (kind === 'parts') {
      if (!(await removeParts(catalogue, endpoint, garbage, this.signal))) throw new Kept(SPARED.uploading);
      return;
    }
    await catalogue.holding(uuid, this.signal, async () => {
      const item = this.requireUnneeded(uuid);
      if (kind === 'object') return this.removeCopy(endpoint, key, item);
      await deleteObject(endpoint, key, this.signal, async () => {
        if ((await linkedUuid(endpoint, key, this.signal))?.uuid !== uuid) throw new Kept('its name has a new use');
      });
    });
  }

  /** Asks the catalogue as it is now, and then every place where a file of the item has been. */
  private requireUnneeded(uuid: string): Item {
    const { collection, survey } = this;
    collection.catalogue.catchUp();
    const item = collection.catalogue.byUuid(uuid);
    if (item === undefined) throw new Kept(SPARED.unknown);
    const reason = collection.reasonToSpare(item) ?? this.referred.reasonToSpare(item);
    if (reason) throw new Kept(SPARED[reason]);
    for (const file of item.files) {
      const there = survey.visit(toBuffer(file.path));
      if (there && reliesOn(there, item)) throw new Kept(SPARED.needed);
      if (!file.isWrittenOff && !['absent', 'gone'].includes(survey.fateOf(item, file))) throw new Kept(SPARED.unseen);
    }
    if (survey.doubts.length > 0) throw new Kept(`${survey.doubts[0]} A stub may be out of sight`);
    return item;
  }

  private async removeCopy(endpoint: Endpoint, key: string, item: Item): Promise<void> {
    const { session, catalogue } = this.collection;
    const sourceAmong = (copies: KnownCopy[]): KnownCopy | undefined =>
      recordedSources(session, copies).find((source) => source.endpoint === endpoint && source.key === key)
        ?.copy as KnownCopy;
    const copy = sourceAmong(liveCopies(item));
    if (copy === undefined && sourceAmong(item.copies)) return;
    if (copy === undefined) throw new Kept(SPARED.unknown);
    await deleteObject(endpoint, key, this.signal, async (info) => {
      if (isCopyOf(item, copy, info)) return;
      // The copy itself is gone, so it is never offered again.
      catalogue.recordCopy(item, copy, 'deleted');
      throw new Kept('another object has its name');
    });
    catalogue.recordCopy(item, copy, 'deleted');
  }
}

function isCopyOf({ uuid, sha512, size }: Item, { tag }: KnownCopy, info: ObjectInfo): boolean {
  const description = describe(info);
  if (description) return description.kind === 'file' && description.uuid === uuid && description.sha512 === sha512;
  return info.size === size && info.tag === tag;
}
