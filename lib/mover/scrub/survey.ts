// Finds what a scrub has to check. The tree decides, since the catalogue may lack a stub or be gone.
import { existsSync, lstatSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import { importObjects } from '../catalogue/import.js';
import { type Item, liveCopies, liveFiles } from '../catalogue/item.js';
import { paced } from '../catalogue/pace.js';
import { CatalogueReader } from '../catalogue/reader.js';
import { keptSnapshots } from '../catalogue/snapshots.js';
import { isRetiring } from '../catalogue/trees.js';
import { isWithin, toBuffer, toByteString } from '../hsm/bytes.js';
import { reasonOf } from '../hsm/outcome.js';
import { type Session, warnerFor } from '../hsm/session.js';
import { type CheckOptions, isSince } from './check.js';
import { demandOf } from './demand.js';
import { ALREADY_CHECKED, type CheckQueue, SUSPECT } from './queue.js';
import { StrayFinder } from './strays.js';
import { formerSubject, knownCopy, type Subject, subjectAt } from './subject.js';
import { everythingAt, isEmptyFolder } from './tree.js';

export interface SurveyOptions extends CheckOptions {
  data: string;
  repair?: boolean;
  onUnreadable(path: Buffer, error: unknown): void;
  /** Hears of all that is not a file. */
  onOther?(path: Buffer): Promise<void>;
}

export async function survey(
  session: Session,
  roots: Buffer[],
  queue: CheckQueue,
  options: SurveyOptions,
): Promise<void> {
  const { signal } = options;
  for (const root of roots) {
    for await (const { path, isFile } of paced(everythingAt(root, options.onUnreadable), { signal })) {
      if (isFile) addFile(session, path, queue, options);
      else await options.onOther?.(path);
    }
  }
  await surveyCatalogue(session, roots, queue, options);
}

/** Adds the files that have left the trees, and the versions that only kept snapshots need. */
async function surveyCatalogue(
  session: Session,
  roots: Buffer[],
  queue: CheckQueue,
  options: SurveyOptions,
): Promise<void> {
  const folders = roots.filter((root) => lstatSync(root, { throwIfNoEntry: false })?.isDirectory() ?? true);
  const top = folders.find((folder) => existsSync(folder));
  if (top === undefined) return;
  const onDoubt = (sentence: string): void =>
    options.onUnreadable(top, new InputError(`its deleted and moved files may be unknown, as ${sentence}`));
  const emptyFolders = new Set(folders.filter(isEmptyFolder).map(toByteString));
  const oldestSnapshot = oldestSnapshotTime(options.data);
  if (options.repair && oldestSnapshot !== undefined) await importRetiring(session, onDoubt, options.signal);
  const catalogue = new CatalogueReader(options.data, { warn: onDoubt });
  const strays = new StrayFinder(session, folders.map(toByteString), options.onUnreadable);
  const addUnnamed = (path: Buffer, item: Item, state: Subject['state']): void =>
    queue.addUnnamed(path, item.uuid, state, rankOf(session, { ...formerSubject(path, item), state }, options));
  for await (const item of paced(catalogue.items(), { signal: options.signal })) {
    for (const folder of emptyFolders) {
      if (!liveFiles(item).some(({ path }) => isWithin(path, folder))) continue;
      emptyFolders.delete(folder);
      warnerFor(session, toBuffer(folder))('it is empty, and the catalogue knows of files there. Is it mounted?');
    }
    const found = strays.of(item, queue.hasFileOf(item.uuid));
    for (const { path } of found.filter(({ hiddenAs }) => !hiddenAs)) addFile(session, path, queue, options);
    if (queue.hasFileOf(item.uuid)) continue;
    const hidden = found.find(({ hiddenAs }) => hiddenAs === 'migrated') ?? found.find(({ hiddenAs }) => hiddenAs);
    const former = oldestSnapshot === undefined ? undefined : formerName(item, folders, oldestSnapshot);
    if (hidden?.hiddenAs) addUnnamed(hidden.path, item, hidden.hiddenAs);
    else if (former) addUnnamed(former, item, 'former');
  }
}

/** A kept snapshot may refer to objects that the catalogue lacks, and they would go with their target. */
async function importRetiring(
  session: Session,
  onUnreadable: (sentence: string) => void,
  signal?: AbortSignal,
): Promise<void> {
  const endpoints = session.endpoints.filter(({ config }) => isRetiring(session.config, config));
  if (endpoints.length === 0) return;
  try {
    await importObjects(session, session.catalogue, { endpoints, signal, onUnreadable });
  } catch (error) {
    signal?.throwIfAborted();
    onUnreadable(`a target that is being retired was not read. ${reasonOf(error)}`);
  }
}

function addFile(session: Session, path: Buffer, queue: CheckQueue, options: SurveyOptions): void {
  try {
    const subject = subjectAt(session.catalogue, path);
    if (subject) queue.addFile(path, subject.uuid, rankOf(session, subject, options));
  } catch (error) {
    options.onUnreadable(path, error);
  }
}

function oldestSnapshotTime(data: string): number | undefined {
  // A listing may be ingested long after it was made, so it counts from the first instant of its day anywhere.
  const times = keptSnapshots(data).map(({ startedAt, acq, scan }) =>
    scan ? Date.parse(startedAt) : Math.min(Date.parse(startedAt), Date.parse(`${acq}T00:00+14:00`)),
  );
  return times.length > 0 ? times.reduce((oldest, time) => Math.min(oldest, time)) : undefined;
}

/** A name below the roots under which a kept snapshot may have seen this content. */
function formerName(item: Item, roots: Buffer[], oldestSnapshot: number): Buffer | undefined {
  if (liveCopies(item).length === 0) return undefined;
  const file = item.files.find(
    ({ path, gone = Number.POSITIVE_INFINITY }) =>
      gone > oldestSnapshot && roots.some((root) => isWithin(path, toByteString(root))),
  );
  return file && toBuffer(file.path);
}

/** When the least recently checked of its copies was checked. */
function rankOf({ config, endpoints }: Session, subject: Subject, { content, since }: CheckOptions): number {
  const { targets, needed } = demandOf(config, subject);
  const copies = subject.copies.filter(({ key }) => targets.some(({ storageKey }) => storageKey === key));
  const known = copies
    .filter(({ key }) => endpoints.some((endpoint) => endpoint.config.storageKey === key))
    .map((copy) => knownCopy(subject, copy));
  if (copies.length < needed || known.some((copy) => copy?.missing || copy?.corrupt)) return SUSPECT;
  const times = known.map((copy) => copy?.[content ? 'verified' : 'checked'] ?? 0);
  const oldest = times.length > 0 ? Math.min(...times) : 0;
  if (isSince(since, oldest)) return ALREADY_CHECKED;
  // A cold copy's content is never read. Going by it would keep its file at the head of every sample.
  return content ? Math.max(0, ...times) : oldest;
}
