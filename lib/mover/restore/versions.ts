// Finds the content that a file had when a snapshot saw it. It goes by identity, and gives nothing rather than a guess.
import { lstatSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import { attestedFiles, type KnownFile, liveCopies, type Match } from '../catalogue/item.js';
import { newestAttributes } from '../hsm/actions/rebuild-access.js';
import type { Version } from '../hsm/actions/rebuild-file.js';
import { toBuffer } from '../hsm/bytes.js';
import type { Attributes } from '../hsm/remote/attributes.js';
import { type Catalog, type Entry, requireWarm } from '../hsm/remote/catalog.js';
import { findNote } from '../hsm/remote/notes.js';
import type { Session } from '../hsm/session.js';
import { isSameTime as isCopyOfTime } from '../hsm/stub/likeness.js';
import { recordAt } from '../hsm/stub/managed-file.js';
import { type Copy, inodeOf, isSealed } from '../hsm/stub/record.js';
import { isMerelyTouched } from '../hsm/stub/written.js';
import { isAsScanned, isSameInode, isSameTime, wasStoredFrom } from './identity.js';
import { ObjectIndex } from './object-index.js';
import { Recent } from './recent.js';
import type { Row } from './rows.js';

export interface HeldVersion extends Version {
  /** To the nanosecond. */
  mtime: string;
  attributes?: Attributes;
  known?: KnownFile;
  entries: Entry[];
}

/** A content of the row's size and time, with what is known of the file that had it. */
interface Candidate {
  uuid: string;
  sha512: string;
  mtime: string;
  inode?: string;
  uid: number;
  path?: Buffer;
  /** When it was stored, in milliseconds. */
  stored: number;
  copies: Copy[];
  known?: KnownFile;
}

/** Each proof takes a thousand hashes. */
const MAX_PROOFS = 64;

export class VersionFinder {
  private readonly indexes: ObjectIndex[];
  private readonly alikeInCatalogue = new Recent<Match[]>();

  /** `folder` holds all that is restored, and `scannedAt` is when the snapshot was begun, in milliseconds. */
  constructor(
    private readonly session: Session,
    private readonly catalogs: Catalog[],
    private readonly scope: { folder: Buffer; scannedAt: number; signal?: AbortSignal },
  ) {
    this.indexes = catalogs.map((catalog) => new ObjectIndex(catalog, scope.signal));
  }

  /** Undefined if that version was never stored. Throws if it was and cannot be had, or if that cannot be told. */
  async find(row: Row): Promise<HeldVersion | undefined> {
    const faults = new Set<string>();
    const live = fromLiveFile(row);
    const chosen =
      this.choose(row, this.fromCatalogue(row)) ??
      this.choose(row, live?.isAsScanned ? [live] : []) ??
      this.choose(row, await this.fromTargets(row, faults, this.scope.folder)) ??
      this.choose(row, live ? [live] : []) ??
      // A stub may have been moved here from anywhere.
      (mayBeStub(row) ? this.choose(row, await this.fromTargets(row, faults)) : undefined);
    if (chosen) return this.locate(row, chosen);
    if (faults.size > 0) throw new Error(`its content was not found, and may be on ${[...faults].join(' ')}`);
    return undefined;
  }

  /** The note of a symlink, if it is of the one that the snapshot saw. */
  async findSymlink(row: Row): Promise<Entry[]> {
    const faults = new Set<string>();
    const notes = await this.onEachTarget(faults, async (catalog) => {
      const key = await findNote(catalog.endpoint, 'symlink', row.path, this.scope.signal);
      const note = key === undefined ? undefined : await catalog.entry(key);
      if (note?.cold) return [note];
      return note?.attributes && note.path?.equals(row.path) && isSameTime(row.modify, note.attributes.mtime)
        ? [note]
        : [];
    });
    requireWarm(notes);
    if (notes.length === 0 && faults.size > 0) throw new Error(`its target may be on ${[...faults].join(' ')}`);
    // A symlink that was copied or restored has the first one's time on another inode.
    const isCopy = row.create !== undefined && row.create > row.modify;
    return notes.filter(({ attributes }) => isCopy || isSameInode(row, attributes?.inode) !== false);
  }

  close(): void {
    for (const index of this.indexes) index.close();
  }

  private fromCatalogue(row: Row): Candidate[] {
    const { catalogue } = this.session;
    const candidates = (matches: Match[]): Candidate[] =>
      matches
        .filter(({ item, file }) => item.size === row.size && isSameTime(row.modify, file.mtime))
        .filter((match) => !match.file.isGuess || isHarmlessGuess(row, match))
        .map(({ item, file }) => ({
          uuid: item.uuid,
          sha512: item.sha512,
          mtime: file.mtime,
          inode: file.inode,
          uid: file.uid,
          path: toBuffer(file.path),
          stored: file.since,
          copies: liveCopies(item),
          // All that is known of a look-alike's mode may be its seal.
          known: file.inode && !(file.isGuess && isSealed(file.mode)) ? file : undefined,
        }));
    const own = candidates(row.inode === undefined ? [] : catalogue.byInodeNumber(row.inode));
    if (own.some(({ inode }) => isSameInode(row, inode))) return own;
    const alike = (): Match[] =>
      this.alikeInCatalogue.get(`${row.size} ${row.modify / 1_000_000n}`, () =>
        catalogue.bySizeAndTime(row.size, row.modify * 1000n),
      );
    const named = candidates(namesOf(row).flatMap((name) => catalogue.byPath(name, { withGuesses: true })));
    return mayBeStub(row) ? [...named, ...candidates(alike())] : named;
  }

  private async fromTargets(row: Row, faults: Set<string>, folder?: Buffer): Promise<Candidate[]> {
    const entries = await this.onEachTarget(
      faults,
      async (_, at) => this.indexes[at]?.find(row.size, row.modify, folder) ?? [],
    );
    requireWarm(entries);
    return entries.flatMap(({ endpoint, uuid, sha512, attributes, path, saved, location }): Candidate[] => {
      if (!uuid || !sha512 || !attributes || location === undefined || !isSameTime(row.modify, attributes.mtime))
        return [];
      const { mtime, inode, uid } = attributes;
      return [
        {
          uuid,
          sha512,
          mtime,
          inode,
          uid,
          path,
          stored: saved,
          copies: [{ key: endpoint.config.storageKey, location }],
        },
      ];
    });
  }

  private choose(row: Row, candidates: Candidate[]): Candidate | undefined {
    const isNamed = ({ path }: Candidate): boolean => namesOf(row).some((name) => path?.equals(name));
    const own = candidates.filter(({ inode }) => isSameInode(row, inode));
    const unknown = candidates.filter(({ inode }) => isSameInode(row, inode) === undefined);
    // Anyone can give a file the name, size and time of another's.
    const named = unknown.filter((each) => isNamed(each) && (row.uid ?? each.uid) === each.uid);
    const proven = (): Candidate[] => {
      // Where all have one content and one of them has the name, a proof would change nothing.
      if (named.length > 0 && new Set(unknown.map(({ sha512 }) => sha512)).size === 1) return [];
      const found = [...new Set([...named, ...unknown])]
        .slice(0, MAX_PROOFS)
        .find(({ uuid, sha512, mtime }) => wasStoredFrom(row, uuid, sha512, mtime));
      return found ? [found] : [];
    };
    let matching = own.length > 0 ? own : proven();
    if (matching.length === 0) matching = named;
    if (matching.length === 0) return undefined;
    const chosen = this.asOfScan(row, matching);
    return { ...chosen, copies: candidates.filter(({ uuid }) => uuid === chosen.uuid).flatMap(({ copies }) => copies) };
  }

  /** A file that was rewritten with its size and time put back has several contents that look alike. */
  private asOfScan(row: Row, matching: Candidate[]): Candidate {
    const isOneContent = new Set(matching.map(({ sha512 }) => sha512)).size === 1;
    const before = matching.filter(({ stored }) => stored <= this.scope.scannedAt).sort((a, b) => b.stored - a.stored);
    const isHeld = ({ copies }: Candidate): boolean => copies.length > 0;
    const rank = (each: Candidate): number => 2 * Number(isHeld(each)) + Number(each.path?.equals(row.path) ?? false);
    const sha512 = isOneContent ? matching[0]?.sha512 : row.state === 'resident' ? undefined : before[0]?.sha512;
    const [chosen] = matching.filter((each) => each.sha512 === sha512).sort((a, b) => rank(b) - rank(a));
    if (chosen) return chosen;
    throw new InputError('several stored versions have its size and time. Choose one with ilm ngscan and ngrecall -L.');
  }

  private async locate(row: Row, { uuid, sha512, mtime, copies: all, known }: Candidate): Promise<HeldVersion> {
    const copies = [...new Map(all.map((copy) => [`${copy.key} ${copy.location}`, copy])).values()];
    const faults = new Set<string>();
    const entries = await this.onEachTarget(faults, (catalog) => catalog.copiesOf({ uuid, sha512 }, copies));
    if (entries.length === 0)
      throw new Error([...faults].join(' ') || 'it had been migrated, but its objects are gone from the targets.');
    const sources = entries.map(({ endpoint, key, location = '' }) => {
      const { storageKey } = endpoint.config;
      const tag = copies.find((copy) => copy.key === storageKey && copy.location === location)?.tag;
      return { endpoint, key, copy: { key: storageKey, location, tag } };
    });
    const attributes = newestAttributes(entries.map((entry) => entry.attributes));
    return { uuid, sha512, size: row.size, sources, mtime, attributes, known, entries };
  }

  private async onEachTarget(
    faults: Set<string>,
    find: (catalog: Catalog, at: number) => Promise<Entry[]>,
  ): Promise<Entry[]> {
    const answers = this.catalogs.map((catalog, at) =>
      find(catalog, at).catch((error: unknown): Entry[] => {
        this.scope.signal?.throwIfAborted();
        faults.add(catalog.endpoint.explain(error));
        return [];
      }),
    );
    return (await Promise.all(answers)).flat();
  }
}

const namesOf = ({ path, names }: Row): Buffer[] => [path, ...names.filter((name) => !name.equals(path))];

/** A file that only looked like a stub gets that content if its owner had it anyway. Another time may be a write's. */
function isHarmlessGuess({ state, uid }: Row, { item, file }: Match): boolean {
  const attested = attestedFiles(item);
  const hasStubsTime = attested.some(({ mtime }) => isCopyOfTime(BigInt(file.mtime), mtime));
  return state === 'migrated' && hasStubsTime && (uid === 0 || attested.some((each) => each.uid === uid));
}

/** A scan that does not look for stubs shows only their seal. */
const mayBeStub = ({ state, mode }: Row): boolean => state !== 'resident' || mode === 0;

/** A stub that is still there has its own record, also if it is a copy that nothing else knows of. */
function fromLiveFile(row: Row): (Candidate & { isAsScanned: boolean }) | undefined {
  const { path, size, modify } = row;
  try {
    const stat = lstatSync(path, { bigint: true });
    const record = stat.isFile() ? recordAt(path) : undefined;
    if (!record || record.stale || record.size !== size) return undefined;
    const isTouched = isSameTime(modify, stat.mtimeNs) && isMerelyTouched(path, stat, record);
    const mtime = isTouched ? String(stat.mtimeNs) : record.mtime;
    if (!isSameTime(modify, mtime)) return undefined;
    return { ...record, mtime, inode: inodeOf(stat), path, stored: 0, isAsScanned: isAsScanned(row, stat) };
  } catch {
    // It is gone, or tells nothing.
    return undefined;
  }
}
