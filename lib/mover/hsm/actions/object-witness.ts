import { serves } from '../config/naming.js';
import { hasBlocksAfter } from '../content/zeros.js';
import { Catalog, type Entry, requireWarm } from '../remote/catalog.js';
import { thawing } from '../remote/cold-notes.js';
import type { Endpoint } from '../remote/endpoint.js';
import { candidateNames } from '../remote/names.js';
import { uuidFrom } from '../remote/objects.js';
import type { Session } from '../session.js';
import { hasSeal, hasSizeAndTime } from '../stub/likeness.js';
import { inodeOf, type StubRecord } from '../stub/record.js';
import { isCopiedAfter, likenedTo, type Marks, markedAs, type Suspicion, strayMarkers } from '../stub/witnesses.js';
import { Faults } from '../trouble.js';

interface Version {
  record: StubRecord;
  saved: number;
}

/** What the objects under a file's name say of it, for when neither its record nor the catalogue does. */
export async function askObjects(
  session: Session,
  marks: Marks,
  fd: number,
  signal?: AbortSignal,
): Promise<Suspicion | undefined> {
  const { stat } = marks;
  const entries = await entriesFor(session, marks, signal);
  const isOfFile = ({ kind, uuid, info }: Entry): boolean =>
    kind === 'file' && (info.size === Number(stat.size) || strayMarkers(marks).some((marker) => marker.uuid === uuid));
  await thawing(signal, () => requireWarm(entries.filter(isOfFile)));
  const versions = versionsIn(entries);
  for (const marker of strayMarkers(marks)) {
    const found = versions.find(({ record }) => record.uuid === marker.uuid);
    if (found) return markedAs(marks, marker, found.record);
  }
  const own = versions.find(({ record }) => isMadeFrom(inodeOf(stat), record, versions))?.record;
  if (own && hasSizeAndTime(stat, own)) {
    // An object does not say whether its file was freed, so this is no firm witness.
    return { witness: 'whole record', record: { ...own, inode: inodeOf(stat) }, fits: true };
  }
  const alike = versions.filter(
    ({ record, saved }) => hasSizeAndTime(stat, record) && (hasSeal(stat) || isCopiedAfter(stat, saved)),
  );
  if (alike[0]) return likenedTo(marks, alike[0].record, new Set(alike.map(({ record }) => record.sha512)).size === 1);
  const isTouched = own?.size === Number(stat.size) && !hasBlocksAfter(fd, 0);
  return own && isTouched ? { witness: 'likeness', record: own, fits: false, isDoubtful: true } : undefined;
}

async function entriesFor({ endpoints }: Session, marks: Marks, signal?: AbortSignal): Promise<Entry[]> {
  const faults = new Faults();
  const lookUps = endpoints.map((endpoint) =>
    entriesOn(endpoint, marks, signal).catch((error) => {
      faults.add(endpoint, error, 'read');
      return undefined;
    }),
  );
  const answers = await Promise.all(lookUps);
  signal?.throwIfAborted();
  if (answers.some((entries) => entries !== undefined)) return answers.flatMap((entries) => entries ?? []);
  throw faults.error('it may be a stub that has lost its record, and no target could be asked:');
}

async function entriesOn(endpoint: Endpoint, marks: Marks, signal?: AbortSignal): Promise<Entry[]> {
  const { path } = marks;
  if (!serves(endpoint.config, path)) return [];
  const target = await endpoint.target();
  const catalog = new Catalog(endpoint, () => {}, signal);
  const keysOf = (uuid: string): string[] =>
    candidateNames(endpoint, target, path, uuid).map(({ key }) => endpoint.toRetrieveSide(key));
  const markers = strayMarkers(marks);
  if (markers.length > 0) {
    const entries = await Promise.all(markers.flatMap(({ uuid }) => keysOf(uuid)).map((key) => catalog.entry(key)));
    return entries.filter((entry) => entry !== undefined);
  }
  // One request clears a sparse file whose name has never been migrated.
  const [firstKey = ''] = keysOf('0'.repeat(36));
  return (await target.head(firstKey, signal)) ? catalog.versionsOf(path) : [];
}

/** The newest first. */
function versionsIn(entries: Entry[]): Version[] {
  const versions = new Map<string, Version>();
  for (const { kind, uuid, sha512, attributes, location, info, endpoint, saved } of entries) {
    if (kind !== 'file' || !uuid || !sha512 || !attributes || location === undefined) continue;
    const { mode, uid, gid, atime, mtime, inode = '' } = attributes;
    const identity = { version: 1, phase: 'migrated', uuid, sha512, size: info.size, inode } as const;
    const version = versions.get(uuid) ?? {
      saved,
      record: { ...identity, mode, uid, gid, atime, mtime, kept: 0, copies: [] },
    };
    version.record.copies.push({ key: endpoint.config.storageKey, location });
    versions.set(uuid, version);
  }
  return [...versions.values()].sort((a, b) => b.saved - a.saved);
}

/** Objects of the first release do not record their inode, but their UUID was derived from it. */
function isMadeFrom(inode: string, record: StubRecord, versions: Version[]): boolean {
  const earlier = ['', ...versions.map((version) => version.record.uuid)];
  return (
    record.inode === inode || earlier.some((uuid) => uuidFrom(inode, record.mtime, record.sha512, uuid) === record.uuid)
  );
}
