import { existsSync, lstatSync, readlinkSync } from 'node:fs';
import { InputError } from '../../../base/errors.js';
import { mapParallel } from '../../../base/parallel.js';
import { listXattrs } from '../../../base/posix/xattr.js';
import { nameToText } from '../../../base/text/names.js';
import { AccessReader } from '../../catalogue/files/access.js';
import { type ByteString, isWithin, parentOf, toBuffer, toByteString } from '../bytes.js';
import { retrieveKey } from '../config/naming.js';
import { type Outcome, partly, type Result, resultOfError } from '../outcome.js';
import type { Attributes } from '../remote/attributes.js';
import { Catalog, type Entry, requireWarm } from '../remote/catalog.js';
import { thawing } from '../remote/cold-notes.js';
import { stubUuid, summarize } from '../scan-state.js';
import { attempt, checkPath, fetchWidth, type Session, warnerFor, withLiveFile } from '../session.js';
import { refuseVendorFile } from '../stub/vendor.js';
import { lastKnownAttributes, newestAttributes } from './rebuild-access.js';
import { Chooser, namesOfEachFile, renamedTo, type Wanted, wasSeen, withoutSuperseded } from './rebuild-choice.js';
import {
  alreadyExists,
  dropHiddenName,
  type RebuildOptions,
  rebuildFile,
  rebuildLink,
  rebuildSymlink,
  symlinkTarget,
  versionOf,
} from './rebuild-file.js';
import { FolderMaker } from './rebuild-folders.js';
import { type FolderAttributes, LostFolders, narrowed } from './rebuild-reach.js';
import { repairInPlace } from './repair.js';

/** What the targets hold for one path. */
interface Found {
  path: Buffer;
  versions: Entry[];
  /** Why a newer version may have been missed. */
  doubts: string[];
}

interface Made {
  path: Buffer;
  ino: bigint;
  result: Result;
}

const madeAt = (path: Buffer, result: Result): Made => ({ path, ino: lstatSync(path, { bigint: true }).ino, result });

const LOOKUPS = 8;

/** Makes lost files again from what the targets hold. */
export class Rebuild {
  private readonly catalogs: Catalog[];
  private readonly chooser: Chooser;
  private readonly scanned: AccessReader;
  private readonly lostFolders: LostFolders;
  private readonly folders: FolderMaker;
  private readonly found = new Map<ByteString, Found>();
  /** The paths that were named. Empty where an object was. */
  private readonly asked = new Set<ByteString>();
  /** The cold notes of further names, by inode. Their file waits too, or its names would come back as separate files. */
  private readonly coldLinks = new Map<string | undefined, Entry>();
  private readonly outcomes: Outcome[] = [];

  constructor(
    private readonly session: Session,
    private readonly options: RebuildOptions,
  ) {
    const unreadable = (key: ByteString, reason: string): void =>
      this.report({ path: toBuffer(key), status: 'failed', bytes: 0, reason });
    this.catalogs = session.endpoints.map((endpoint) => new Catalog(endpoint, unreadable, options.signal));
    this.chooser = new Chooser(session, this.catalogs, options.signal);
    this.scanned = new AccessReader(session);
    this.lostFolders = new LostFolders(session, this.catalogs, this.scanned);
    this.folders = new FolderMaker(session, (path) => this.describeFolder(path), options);
  }

  async paths(paths: readonly Buffer[]): Promise<Outcome[]> {
    await mapParallel(paths, LOOKUPS, (path) => this.reporting(path, () => this.lookUp(path)));
    const wanted = await mapParallel([...this.found.values()], LOOKUPS, ({ path, versions }) =>
      this.reporting(path, () => this.chooser.choose(path, versions)),
    );
    return this.build(wanted.filter((each) => each !== undefined).filter((each) => !this.wasRenamed(each)));
  }

  async location(location: ByteString): Promise<Outcome[]> {
    const wanted = await this.reporting(toBuffer(location), async () => {
      const { entries, faults } = await this.askTargets(async (catalog) => {
        const key = retrieveKey(catalog.endpoint.config, location);
        const entry = key === undefined ? undefined : await catalog.entry(key);
        return entry ? [{ ...entry, location }] : [];
      });
      const [entry] = entries;
      if (entry === undefined) throw nothingFound(faults);
      if (entry.path === undefined) requireWarm([entry]);
      if (entry.path === undefined)
        throw new InputError(
          'neither the name nor the metadata of the object gives a path that LocalFileRegex matches.',
        );
      const matches = this.session.catalogue.byPath(entry.path).filter(({ file }) => wasSeen(file));
      return this.chooser.fromObjects(entry.path, entry, entries, matches);
    });
    return this.build(wanted ? [wanted] : []);
  }

  private report(outcome: Outcome): void {
    this.outcomes.push(outcome);
    this.options.onOutcome?.(outcome);
  }

  private async reporting<T>(path: Buffer, action: () => Promise<T>): Promise<T | undefined> {
    try {
      return await thawing(this.options.signal, action);
    } catch (error) {
      this.report({ path, ...resultOfError(error, this.options.signal) });
      return undefined;
    }
  }

  private async askTargets(
    find: (catalog: Catalog) => Promise<Entry[]>,
  ): Promise<{ entries: Entry[]; faults: string[] }> {
    const faults: string[] = [];
    const answers = this.catalogs.map((catalog) =>
      find(catalog).catch((error: unknown): Entry[] => {
        faults.push(catalog.endpoint.explain(error));
        return [];
      }),
    );
    return { entries: (await Promise.all(answers)).flat(), faults };
  }

  private async lookUp(path: Buffer): Promise<void> {
    const { catalogue } = this.session;
    const { recursive } = this.options;
    checkPath(path);
    this.asked.add(toByteString(path));
    const { entries, faults } = await this.askTargets(async (catalog) => {
      const below = recursive ? await catalog.below(path) : [];
      const own = await catalog.versionsOf(path);
      const folder = own.length + below.length === 0 ? await catalog.folderNote(path) : undefined;
      return [...own, ...below, ...(folder ? [{ ...folder, path }] : [])];
    });
    // One that cannot tell its path may be the newest version of this one.
    requireWarm(entries.filter((entry) => entry.path === undefined));
    const isKnown = catalogue.byPath(path).some(({ file }) => wasSeen(file));
    if (entries.length === 0 && !isKnown) throw nothingFound(faults);
    if (recursive) for (const fault of faults) warnerFor(this.session, path)(`more files may be on ${fault}`);
    const add = (name: Buffer): Found => {
      const found = this.found.get(toByteString(name)) ?? { path: name, versions: [], doubts: faults };
      this.found.set(toByteString(name), found);
      return found;
    };
    if (isKnown) add(path);
    for (const entry of entries) {
      const { versions } = add(entry.path ?? path);
      if (!versions.some(({ endpoint, key }) => endpoint === entry.endpoint && key === entry.key)) versions.push(entry);
      this.lostFolders.learn(entry.path ?? path, entry.attributes);
      if (entry.kind === 'link' && entry.info.isCold && entry.attributes?.inode)
        this.coldLinks.set(entry.attributes.inode, entry);
      // Scans tell the catalogue of the names that a stub has been given since its migration.
      const files = (recursive && entry.uuid && catalogue.byUuid(entry.uuid)?.files) || [];
      for (const file of files) if (wasSeen(file) && isWithin(file.path, toByteString(path))) add(toBuffer(file.path));
    }
  }

  /** An earlier name may lie in a folder that more people can enter, so it comes back only if it is asked for. */
  private wasRenamed({ path, known, copies: [{ uuid = '' }] }: Wanted): boolean {
    const later = known?.gone === undefined ? undefined : renamedTo(this.session.catalogue.byUuid(uuid), known);
    return later !== undefined && this.passOver(path, toBuffer(later));
  }

  private passOver(path: Buffer, laterName: Buffer): boolean {
    if (this.asked.has(toByteString(path))) return false;
    warnerFor(this.session, path)(`it was not made, as it had been renamed to ${nameToText(laterName)}.`);
    return true;
  }

  private async build(wanted: Wanted[]): Promise<Outcome[]> {
    for (const { path, attributes } of wanted) this.lostFolders.learn(path, attributes);
    const files = namesOfEachFile(withoutSuperseded(wanted)).map((names) => {
      const [last] = names.toSorted((a, b) => b.seen - a.seen);
      return names.filter((name) => name === last || !last?.isOnlyName || !this.passOver(name.path, last.path));
    });
    await mapParallel(files, fetchWidth(this.session), (names) => this.buildNames(names));
    await this.folders.finish();
    this.scanned.close();
    await this.session.catalogue.flush();
    return this.outcomes;
  }

  /** Makes the first of a file's names, and links the others to it. One that is still there comes first. */
  private async buildNames(names: Wanted[]): Promise<void> {
    const isThere = ({ path, copies }: Wanted): boolean =>
      copies[0].uuid !== undefined && stubUuid(path) === copies[0].uuid;
    let first: Made | undefined;
    for (const wanted of names.length > 1 ? names.toSorted((a, b) => Number(isThere(b)) - Number(isThere(a))) : names) {
      const { path } = wanted;
      const build = async (): Promise<Result> => {
        if (wanted.copies[0].kind === 'folder') return this.buildFolder(path);
        // The notes also tell how to make the folders.
        if (!existsSync(path)) this.requireNotes(names);
        await this.folders.ensure(parentOf(path));
        const existing = await this.checkExisting(wanted).catch((error: unknown) => {
          // It is refused, as on a second run, and is still the file that the other names belong to.
          const state = names.length > 1 && isThere(wanted) ? summarize(path, 0)?.state : undefined;
          if (state && !this.options.overwrite) first ??= madeAt(path, { status: 'unchanged', state, bytes: 0 });
          throw error;
        });
        const result = existing ?? (await this.make(wanted, names, first));
        if (!existing || isThere(wanted)) first ??= madeAt(path, result);
        const doubt = existing ? undefined : this.doubtAbout(wanted);
        if (doubt) throw partly(`it was rebuilt, but ${doubt}`);
        return result;
      };
      this.report(await attempt(path, this.options.signal, () => thawing(this.options.signal, build)));
    }
  }

  private requireNotes(names: Wanted[]): void {
    const entries = names.flatMap(({ copies, attributes }) =>
      [copies, this.coldLinks.get(attributes?.inode) ?? []].flat(),
    );
    requireWarm(entries, { withContent: this.options.as !== 'stub' });
  }

  /** Only the catalogue can vouch for a version while a target does not answer. */
  private doubtAbout({ path, known }: Wanted): string | undefined {
    const [fault] = this.found.get(toByteString(path))?.doubts ?? [];
    if (fault === undefined) return undefined;
    if (known === undefined) return `a newer version may be on ${fault}`;
    warnerFor(this.session, path)(`its last known version was taken, without ${fault}`);
    return undefined;
  }

  private async buildFolder(path: Buffer): Promise<Result> {
    await this.folders.ensure(path);
    return { status: this.folders.hasMade(path) ? 'done' : 'unchanged', state: 'resident', bytes: 0, isMetadata: true };
  }

  private async describeFolder(path: Buffer): Promise<FolderAttributes | undefined> {
    const attributes = await this.lostFolders.describe(path);
    return attributes && this.withinReach(path, attributes);
  }

  private async withinReach<T extends FolderAttributes>(path: Buffer, attributes: T): Promise<T> {
    const safeBits = await this.lostFolders.safeBits(path, path, attributes.gid);
    return narrowed(attributes, safeBits, warnerFor(this.session, path));
  }

  private async make(wanted: Wanted, names: Wanted[], first?: Made): Promise<Result> {
    const { session, options } = this;
    const { path, copies } = wanted;
    this.requireNotes(names);
    const attributes = (): Attributes => this.attributesOf(path, names);
    if (copies[0].kind === 'symlink')
      return rebuildSymlink(session, path, await symlinkTarget(copies[0], options.signal), attributes(), options);
    if (first === undefined) {
      let safe = attributes();
      for (const name of names) safe = await this.withinReach(name.path, safe);
      const known = copies[0].uuid === undefined ? undefined : session.catalogue.byUuid(copies[0].uuid);
      const version = versionOf(copies);
      const create = { ...options, links: names.map((name) => name.path) };
      return rebuildFile(session, path, { ...version, size: known?.size ?? version.size }, safe, create);
    }
    await rebuildLink(session, path, first, options);
    return { status: 'done', state: first.result.state, bytes: 0 };
  }

  private attributesOf(path: Buffer, names: Wanted[]): Attributes {
    const warn = warnerFor(this.session, path);
    const stored = newestAttributes(names.map(({ attributes }) => attributes));
    const [known] = names.flatMap((name) => name.known ?? []).sort((a, b) => b.seen - a.seen);
    for (const { damage } of names[0]?.copies ?? []) if (damage) warn(damage);
    return lastKnownAttributes(stored, known, this.options, warn);
  }

  /** Gives a result if the path needs nothing, so that a tree's rebuild can be run again. Throws if it is in the way. */
  private async checkExisting(wanted: Wanted): Promise<Result | undefined> {
    const { path, copies } = wanted;
    const [entry] = copies;
    const stat = lstatSync(path, { throwIfNoEntry: false, bigint: true });
    if (stat === undefined) return undefined;
    if (!stat.isDirectory()) await dropHiddenName(path, stat);
    if (stat.isFile()) await withLiveFile(path, (pinned) => refuseVendorFile(pinned, stat.dev, listXattrs(path)));
    if (this.options.overwrite) {
      const repaired = this.asked.size > 0 && (await repairInPlace(this.session, path, this.options));
      if (repaired) return repaired;
      const doubt = wanted.known ? undefined : this.doubtAbout(wanted);
      if (doubt) throw new Error(`it was not replaced, as ${doubt}`);
      return undefined;
    }
    if (!this.options.recursive)
      throw new InputError(
        `${alreadyExists().message.slice(0, -1)}, or leave out --stub and --premigrate to recall it.`,
      );
    const isSameLink =
      entry.kind === 'symlink' &&
      stat.isSymbolicLink() &&
      readlinkSync(path, 'buffer').equals(await symlinkTarget(entry));
    if (isSameLink) return { status: 'unchanged', state: 'resident', bytes: 0, isMetadata: true };
    const summary = summarize(path, 0);
    if (summary === undefined || summary.uuid !== entry.uuid) throw alreadyExists();
    return { status: 'unchanged', state: summary.state, bytes: 0 };
  }
}

function nothingFound(faults: string[]): Error {
  return new Error(
    faults.join(' ') || 'no chosen target holds an object for it. For a folder, add -r; see also ilm ngscan.',
  );
}
