import { lstatSync } from 'node:fs';
import { errorCode } from '../../../base/errors.js';
import { listXattrs } from '../../../base/posix/xattr.js';
import { nameToText } from '../../../base/text/names.js';
import { liveCopies } from '../../catalogue/item.js';
import { recordedSources } from '../actions/delete-remote.js';
import { isWithin, toByteString } from '../bytes.js';
import { serves } from '../config/naming.js';
import { reasonOf } from '../outcome.js';
import { CONDITIONS, type StubSummary, summarize } from '../scan-state.js';
import type { Session } from '../session.js';
import { recordAt } from '../stub/managed-file.js';
import { type Copy, isRoot, ownersRecord, type StubRecord, stateOf } from '../stub/record.js';
import { walk } from '../walk.js';
import type { Reference, References } from './references.js';

/** Reads local trees for what their files need, and keeps count of what it could not read. */
export class LocalFiles {
  /** Why the files that were read may not be all. */
  doubt: string | undefined;

  constructor(
    private readonly session: Session,
    private readonly references: References,
    private readonly onDoubt: (message: string) => void,
  ) {}

  /** Files in `done` have been read, and with those the rest count as outside the folders that were asked about. */
  read(root: Buffer, done: Buffer[] = []): void {
    const isServed = (folder: Buffer): boolean =>
      this.session.config.targets.some((target) => serves(target, Buffer.concat([folder, Buffer.from('/x')])));
    for (const path of walk(root, (...fault) => this.unreadable(...fault), isServed)) {
      if (done.some((folder) => isWithin(toByteString(path), toByteString(folder)))) continue;
      try {
        for (const reference of this.referencesOf(path))
          this.references.add({ ...reference, isOutside: done.length > 0 });
      } catch (error) {
        if (path.equals(root) || errorCode(error) !== 'ENOENT') this.unreadable(path, error);
      }
    }
  }

  private unreadable(path: Buffer, error: unknown): void {
    const name = nameToText(path);
    this.noteDoubt(`${name} could not be read: ${reasonOf(error).replace(`${name}: `, '')}`);
  }

  private noteDoubt(message: string): void {
    this.doubt ??= message;
    this.onDoubt(message);
  }

  private referencesOf(path: Buffer): Reference[] {
    const stat = lstatSync(path, { bigint: true });
    if (!stat.isFile()) return [];
    const summary = summarize(path, Number(stat.mode), this.session.catalogue);
    const record = summary?.record ?? this.hiddenRecord(path, summary);
    const file = { path, size: Number(stat.size), condition: summary?.condition };
    if (record && (summary || stateOf(record, stat) !== 'resident')) {
      const content = { ...file, size: record.size, uuid: record.uuid, sha512: record.sha512 };
      return this.placesOf(path, record).map((place) => ({ ...content, ...place }));
    }
    if (summary === undefined) return [];
    if (summary.uuid === undefined) this.noteDoubt(`${nameToText(path)}: ${CONDITIONS.unknown}.`);
    return [{ ...file, target: '', key: '', uuid: summary.uuid }];
  }

  /** The record of a stub that is sealed against its owner or, for root, one that the file's owner keeps. */
  private hiddenRecord(path: Buffer, summary: StubSummary | undefined): StubRecord | undefined {
    if (isRoot()) return ownersRecord(path, listXattrs(path));
    try {
      return summary && recordAt(path);
    } catch {
      // Its marker still tells which content it needs.
      return undefined;
    }
  }

  private placesOf(path: Buffer, record: StubRecord): Pick<Reference, 'target' | 'key' | 'location' | 'tag'>[] {
    const { config, endpoints, log } = this.session;
    const copies = this.currentCopies(record);
    const places = recordedSources(this.session, copies).map(({ endpoint, key, copy }) => ({
      target: endpoint.name,
      key,
      location: copy.location,
      tag: copy.tag,
    }));
    if (places.length === 0 && copies.length > 0 && endpoints.length === config.targets.length)
      log.warn(`${nameToText(path)}: none of its copies is on a target of this configuration.`);
    const serving = config.targets.filter((target) => serves(target, path));
    const needed = config.minCopies === 0 ? serving.length : Math.min(config.minCopies, serving.length);
    const isOn = (name: string, storageKey: string): boolean =>
      places.some(({ target }) => target === name) ||
      (!endpoints.some((endpoint) => endpoint.name === name) && copies.some(({ key }) => key === storageKey));
    const held = config.targets.filter(({ name, storageKey }) => isOn(name, storageKey));
    // DeleteOnRecall leaves a premigrated file with fewer copies on purpose.
    const isShort = held.length < needed && record.phase !== 'premigrated';
    const lacking = isShort ? endpoints.filter(({ config: one }) => serving.includes(one) && !held.includes(one)) : [];
    const all = [...places, ...lacking.map(({ name }) => ({ target: name, key: '' }))];
    return all.length > 0 ? all : [{ target: '', key: '' }];
  }

  /** A scrub may have replaced a copy, or checked it under a new tag, since this record was written. */
  private currentCopies({ uuid, copies }: StubRecord): Copy[] {
    const item = this.session.catalogue.byUuid(uuid);
    const good = item ? liveCopies(item).filter(({ missing, corrupt }) => !missing && !corrupt) : [];
    return copies.map((copy) => {
      const onTarget = good.filter(({ key }) => key === copy.key);
      const known = onTarget.find(({ location }) => location === copy.location) ?? onTarget[0];
      return known ? { ...known, tag: known.tag ?? copy.tag } : copy;
    });
  }
}
