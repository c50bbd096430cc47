// Chooses which version a path gets, and which paths are names of one file.
import { InputError } from '../../../base/errors.js';
import { mapParallel } from '../../../base/parallel.js';
import { type Item, type KnownFile, liveCopies, type Match } from '../../catalogue/item.js';
import { type ByteString, parentOf, toByteString } from '../bytes.js';
import { retrieveKey } from '../config/naming.js';
import type { Attributes } from '../remote/attributes.js';
import { type Catalog, type Entry, requireWarm } from '../remote/catalog.js';
import { readNote } from '../remote/objects.js';
import { stubUuid } from '../scan-state.js';
import type { Session } from '../session.js';
import { newestAttributes } from './rebuild-access.js';

/** A path to make, with the copies of its chosen version. */
export interface Wanted {
  path: Buffer;
  copies: [Entry, ...Entry[]];
  /** The newest that the targets hold for this name. */
  attributes?: Attributes;
  /** What the catalogue last saw under this name, if that was this version. */
  known?: KnownFile;
  /** When this name was last known to have this version. */
  seen: number;
  /** The note of this name says that the file had no other. */
  isOnlyName?: boolean;
}

/** The mover or a scan saw this very file. A guess could be a look-alike that someone made to get another's content. */
export const wasSeen = ({ inode, isGuess }: KnownFile): boolean => inode !== '' && !isGuess;

export class Chooser {
  constructor(
    private readonly session: Session,
    private readonly catalogs: Catalog[],
    private readonly signal?: AbortSignal,
  ) {}

  /** The version that the local file refers to, if there is one, and otherwise the last that the path is known to have had. */
  async choose(path: Buffer, versions: Entry[]): Promise<Wanted> {
    const local = stubUuid(path);
    const matches = this.session.catalogue.byPath(path).filter(({ file }) => wasSeen(file));
    const stored = versions.find(({ uuid }) => uuid !== undefined && uuid === local) ?? newest(versions);
    const last = matches.find(({ item }) => item.uuid === local) ?? matches[0];
    const isStoredLocal = local !== undefined && stored?.uuid === local;
    if (last && !isStoredLocal && (last.item.uuid === local || last.file.seen >= (stored?.saved ?? 0))) {
      if (stored?.kind !== 'link' || (await this.linkedUuid(stored)) !== last.item.uuid)
        return this.fromCatalogue(path, last, versions);
    }
    if (stored === undefined) throw new Error('no chosen target holds an object for it.');
    return this.fromObjects(path, stored, versions, matches);
  }

  async fromObjects(path: Buffer, chosen: Entry, versions: Entry[], matches: Match[] = []): Promise<Wanted> {
    // Objects without a UUID cannot be shown to be copies of each other. Notes share theirs with every earlier note.
    const same = versions.filter(
      (each) => each === chosen || (chosen.uuid && each.uuid === chosen.uuid && each.kind === chosen.kind),
    );
    const own = chosen.kind === 'symlink' ? same.filter(({ sha512 }) => sha512 === chosen.sha512) : same;
    const { copies, notes } = chosen.kind === 'link' ? await this.followLinks(chosen, own) : { copies: own, notes: [] };
    const [first, ...rest] = chosen.kind === 'symlink' ? [chosen] : copies;
    if (first === undefined) throw new Error('it is another name of a file whose object is gone.');
    // The notes of the first release have no inode, and may show a stub's seal as its mode.
    const note = newestAttributes(notes.map(({ attributes }) => (attributes?.inode ? attributes : undefined)));
    const ofFile = [first, ...rest].map(({ attributes }) => attributes);
    const isSameFile = (other?: Attributes): boolean => !note || !other?.inode || other.inode === note.inode;
    const known = matches.find(({ item }) => item.uuid === first.uuid)?.file;
    return {
      path,
      copies: [first, ...rest],
      attributes: newestAttributes([note, ...ofFile.filter(isSameFile)]),
      known,
      seen: Math.max(chosen.saved, known?.seen ?? 0),
      isOnlyName: note?.links === 1 && (known?.seen ?? 0) < chosen.saved + SAME_MIGRATION_MS,
    };
  }

  private async fromCatalogue(path: Buffer, { item, file }: Match, versions: Entry[]): Promise<Wanted> {
    const listed = versions.filter(({ uuid, kind }) => uuid === item.uuid && kind === 'file');
    const isListed = (catalog: Catalog): boolean => listed.some(({ endpoint }) => endpoint === catalog.endpoint);
    const others = await Promise.allSettled(
      this.catalogs.map((catalog) => (isListed(catalog) ? [] : catalog.copiesOf(item, liveCopies(item)))),
    );
    const [first, ...rest] = [...listed, ...others.flatMap((each) => (each.status === 'fulfilled' ? each.value : []))];
    if (first === undefined) {
      const faults = others.flatMap((each, at) =>
        each.status === 'rejected' ? (this.catalogs[at]?.endpoint.explain(each.reason) ?? []) : [],
      );
      const older = versions.length > 0 ? ' An older one can be had with -L; see ilm ngscan.' : '';
      throw new InputError(`no object of its last version was found.${older} ${faults.join(' ')}`.trim());
    }
    const attributes = newestAttributes([first, ...rest].map((entry) => entry.attributes));
    return { path, copies: [first, ...rest], attributes, known: file, seen: file.seen };
  }

  private async linkedUuid(link: Entry): Promise<string> {
    return (await this.readLink(link)).uuid;
  }

  private async readLink({ endpoint, key, info }: Entry): Promise<{ uuid: string; location: ByteString }> {
    const body = toByteString(await readNote(endpoint, key, info, this.signal));
    return { uuid: body.slice(0, 36), location: body.slice(37) };
  }

  /** A target that missed the newest note still has an earlier one, which leads to another file. */
  private async followLinks(chosen: Entry, links: Entry[]): Promise<{ copies: Entry[]; notes: Entry[] }> {
    requireWarm(links);
    const wanted = await this.linkedUuid(chosen);
    const found = await mapParallel(links, 1, async (note) => {
      const { uuid, location } = await this.readLink(note);
      const key = uuid === wanted ? retrieveKey(note.endpoint.config, location) : undefined;
      const file = key && (await this.catalogs.find(({ endpoint }) => endpoint === note.endpoint)?.entry(key));
      return file && file.uuid === uuid ? [{ note, file: { ...file, location } }] : [];
    });
    return { copies: found.flat().map(({ file }) => file), notes: found.flat().map(({ note }) => note) };
  }
}

/** The catalogue hears of a name just after its note is saved. */
const SAME_MIGRATION_MS = 1000;

function newest(entries: Entry[]): Entry | undefined {
  return entries.toSorted((a, b) => b.saved - a.saved)[0];
}

/** The later name of a file that a scan found to have been renamed. */
export function renamedTo(item: Item | undefined, { inode, path, seen, gone }: KnownFile): ByteString | undefined {
  if (gone === undefined) return undefined;
  // Two links that were lost together ended at the same instant.
  const tookOver = ({ since, gone: ended = Number.POSITIVE_INFINITY }: KnownFile): boolean =>
    since > seen && ended > gone;
  return item?.files.find((other) => other.inode === inode && other.path !== path && tookOver(other))?.path;
}

/** Groups the names of each file. A copy of a stub shares its objects, and is a file of its own. */
export function namesOfEachFile(all: Wanted[]): [Wanted, ...Wanted[]][] {
  const contents = groupBy(
    all,
    ({ path, copies: [{ kind, uuid }] }) => (kind === 'file' && uuid) || toByteString(path),
  );
  return contents.flatMap((names) => {
    const inodeOf = ({ known, attributes }: Wanted): string | undefined => known?.inode ?? attributes?.inode;
    const accessOf = ({ attributes: stored }: Wanted): string => `${stored?.mode} ${stored?.uid} ${stored?.gid}`;
    // The first release recorded no inodes, and noted only hard links.
    const twinOf = (name: Wanted): Wanted =>
      names.find((each) => inodeOf(each) && accessOf(each) === accessOf(name)) ?? name;
    return groupBy(names, (name) => inodeOf(name) ?? inodeOf(twinOf(name)) ?? '');
  });
}

/** A name may have been both a file and a folder. Whichever was seen last is kept. */
export function withoutSuperseded(all: Wanted[]): Wanted[] {
  const files = new Map(
    all.filter(({ copies }) => copies[0].kind !== 'folder').map((each) => [toByteString(each.path), each]),
  );
  const clashes = new Map<Wanted, Wanted[]>();
  for (const each of all) {
    for (let folder = parentOf(each.path); folder.length > 1; folder = parentOf(folder)) {
      const file = files.get(toByteString(folder));
      if (!file) continue;
      clashes.set(file, clashes.get(file) ?? []);
      clashes.get(file)?.push(each);
    }
  }
  const older = new Set(
    [...clashes].flatMap(([file, below]) => (below.some(({ seen }) => seen > file.seen) ? [file] : below)),
  );
  return all.filter((each) => !older.has(each));
}

export function groupBy<T>(items: T[], keyOf: (item: T) => string): [T, ...T[]][] {
  const groups = new Map<string, [T, ...T[]]>();
  for (const item of items) {
    const group = groups.get(keyOf(item));
    if (group) group.push(item);
    else groups.set(keyOf(item), [item]);
  }
  return [...groups.values()];
}
