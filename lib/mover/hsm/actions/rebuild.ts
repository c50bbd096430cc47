import { lstatSync, readlinkSync } from 'node:fs';
import { InputError } from '../../../base/errors.js';
import { mapParallel } from '../../../base/parallel.js';
import { listXattrs } from '../../../base/posix/xattr.js';
import { type ByteString, parentOf, toBuffer, toByteString } from '../bytes.js';
import { retrieveKey } from '../config/naming.js';
import { type Outcome, type Result, resultOfError } from '../outcome.js';
import { Catalog, type Entry } from '../remote/catalog.js';
import { readNote } from '../remote/objects.js';
import { stubUuid, summarize } from '../scan-state.js';
import { attempt, checkPath, type Session, warnerFor, withLiveFile } from '../session.js';
import { refuseVendorFile } from '../stub/vendor.js';
import {
  alreadyExists,
  type RebuildOptions,
  rebuildFile,
  rebuildLink,
  rebuildSymlink,
  symlinkTarget,
} from './rebuild-file.js';
import { FolderMaker } from './rebuild-folders.js';

/** A path to make, with the copies of its chosen version. */
interface Wanted {
  path: Buffer;
  copies: [Entry, ...Entry[]];
}

const LOOKUPS = 8;

/** Makes lost files again from what the targets hold. */
export class Rebuild {
  private readonly catalogs: Catalog[];
  private readonly folders: FolderMaker;
  private readonly outcomes: Outcome[] = [];

  constructor(
    private readonly session: Session,
    private readonly options: RebuildOptions,
  ) {
    const unreadable = (key: ByteString, reason: string): void => {
      if (options.recursive) this.report({ path: toBuffer(key), status: 'failed', bytes: 0, reason });
      else session.log.warn(reason);
    };
    this.catalogs = session.endpoints.map((endpoint) => new Catalog(endpoint, unreadable, options.signal));
    this.folders = new FolderMaker(session, this.catalogs, options);
  }

  async paths(paths: readonly Buffer[]): Promise<Outcome[]> {
    const found = await mapParallel(paths, LOOKUPS, (path) =>
      this.lookUp(
        path,
        async (catalog) => {
          const below = this.options.recursive ? await catalog.below(path) : [];
          const own = await catalog.versionsOf(path);
          const folder = own.length + below.length === 0 ? await catalog.folderNote(path) : undefined;
          return [...own, ...below, ...(folder ? [{ ...folder, path }] : [])];
        },
        () => checkPath(path),
      ),
    );
    return this.build(found.flat());
  }

  async location(location: ByteString): Promise<Outcome[]> {
    const entries = await this.lookUp(toBuffer(location), async (catalog) => {
      const key = retrieveKey(catalog.endpoint.config, location);
      const entry = key === undefined ? undefined : await catalog.entry(key);
      if (entry && !entry.path)
        throw new InputError(
          'neither the name nor the metadata of the object gives a path that LocalFileRegex matches.',
        );
      return entry ? [{ ...entry, location }] : [];
    });
    return this.build(entries);
  }

  private report(outcome: Outcome): void {
    this.outcomes.push(outcome);
    this.options.onOutcome?.(outcome);
  }

  /** Asks every target, and reports `subject` as failed if none has anything. */
  private async lookUp(
    subject: Buffer,
    find: (catalog: Catalog) => Promise<Entry[]>,
    check?: () => void,
  ): Promise<Entry[]> {
    try {
      check?.();
      const faults: string[] = [];
      const failed = (catalog: Catalog, error: unknown): Entry[] => {
        faults.push(catalog.endpoint.explain(error));
        return [];
      };
      const entries = (
        await Promise.all(this.catalogs.map((catalog) => find(catalog).catch((error) => failed(catalog, error))))
      ).flat();
      if (entries.length === 0)
        throw new Error(
          faults.join(' ') || 'no chosen target holds an object for it. For a folder, add -r; see also ilm ngscan.',
        );
      for (const fault of faults) warnerFor(this.session, subject)(`a newer version may be on ${fault}`);
      return entries;
    } catch (error) {
      this.report({ path: subject, ...resultOfError(error, this.options.signal) });
      return [];
    }
  }

  private async build(entries: Entry[]): Promise<Outcome[]> {
    const { batchSize, recallLocks } = this.session.config;
    const byPath = groupBy(entries, ({ path }) => toByteString(path ?? ''));
    const wanted = await mapParallel(byPath, LOOKUPS, (versions) => this.choose(versions));
    const names = groupBy(
      withoutSuperseded(wanted.flat()),
      ({ path, copies: [{ kind, uuid }] }) => (kind === 'file' && uuid) || toByteString(path),
    );
    await mapParallel(names, Math.min(batchSize, recallLocks), (group) => this.buildNames(group));
    await this.folders.finish();
    return this.outcomes;
  }

  /** The version that the local file refers to, if there is one, and otherwise the newest. */
  private async choose(versions: [Entry, ...Entry[]]): Promise<Wanted[]> {
    const path = versions[0].path ?? Buffer.alloc(0);
    const local = stubUuid(path);
    const chosen = versions.find(({ uuid }) => uuid !== undefined && uuid === local) ?? newest(versions);
    // Objects without a UUID cannot be shown to be copies of each other.
    const same = chosen.uuid
      ? versions.filter(({ uuid, kind }) => uuid === chosen.uuid && kind === chosen.kind)
      : [chosen];
    try {
      const copies = chosen.kind === 'link' ? await this.followLinks(same) : same;
      const [first, ...rest] = groupBy(copies, ({ endpoint }) => endpoint.name).map(newest);
      if (first === undefined) throw new Error('it is another name of a file whose object is gone.');
      return [{ path, copies: [first, ...rest.filter(({ uuid }) => uuid === first.uuid)] }];
    } catch (error) {
      this.report({ path, ...resultOfError(error, this.options.signal) });
      return [];
    }
  }

  private async followLinks(links: Entry[]): Promise<Entry[]> {
    const files = await mapParallel(links, 1, async ({ endpoint, key, info }) => {
      const body = toByteString(await readNote(await endpoint.target(), key, info, this.options.signal));
      const [uuid, location] = [body.slice(0, 36), body.slice(37)];
      const fileKey = retrieveKey(endpoint.config, location);
      const file = fileKey && (await this.catalogs.find((catalog) => catalog.endpoint === endpoint)?.entry(fileKey));
      return file && file.uuid === uuid ? [{ ...file, location }] : [];
    });
    return files.flat();
  }

  /** Makes the first of a file's names, and links the others to it. One that is still there comes first. */
  private async buildNames(names: Wanted[]): Promise<void> {
    const isThere = ({ path, copies }: Wanted): boolean =>
      copies[0].uuid !== undefined && stubUuid(path) === copies[0].uuid;
    let first: { path: Buffer; ino: bigint; result: Result } | undefined;
    for (const wanted of names.length > 1 ? names.toSorted((a, b) => Number(isThere(b)) - Number(isThere(a))) : names) {
      const { path } = wanted;
      const outcome = await attempt(path, this.options.signal, async () => {
        if (wanted.copies[0].kind === 'folder') return this.buildFolder(path);
        await this.folders.ensure(parentOf(path));
        const result = (await this.checkExisting(wanted)) ?? (await this.make(wanted, first));
        first ??= { path, ino: lstatSync(path, { bigint: true }).ino, result };
        return result;
      });
      this.report(outcome);
    }
  }

  private async buildFolder(path: Buffer): Promise<Result> {
    await this.folders.ensure(path);
    return { status: this.folders.hasMade(path) ? 'done' : 'unchanged', state: 'resident', bytes: 0, isMetadata: true };
  }

  private async make({ path, copies }: Wanted, first?: { path: Buffer; ino: bigint; result: Result }): Promise<Result> {
    if (copies[0].kind === 'symlink') return rebuildSymlink(this.session, path, copies[0], this.options);
    if (first === undefined) return rebuildFile(this.session, path, copies, this.options);
    await rebuildLink(path, first.path, first.ino, this.options);
    return { status: 'done', state: first.result.state, bytes: 0 };
  }

  /** Gives a result if the path needs nothing, so that a tree's rebuild can be run again. Throws if it is in the way. */
  private async checkExisting({ path, copies: [entry] }: Wanted): Promise<Result | undefined> {
    const stat = lstatSync(path, { throwIfNoEntry: false, bigint: true });
    if (stat === undefined) return undefined;
    if (stat.isFile()) await withLiveFile(path, (pinned) => refuseVendorFile(pinned, stat.dev, listXattrs(path)));
    if (this.options.overwrite) return undefined;
    if (!this.options.recursive) throw alreadyExists();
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

/** A name may have been both a file and a folder. Whichever was stored last is kept. */
function withoutSuperseded(all: Wanted[]): Wanted[] {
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
    [...clashes].flatMap(([file, below]) =>
      below.some(({ copies }) => copies[0].saved > file.copies[0].saved) ? [file] : below,
    ),
  );
  return all.filter((each) => !older.has(each));
}

const newest = (entries: Entry[]): Entry => entries.reduce((best, entry) => (entry.saved > best.saved ? entry : best));

function groupBy<T>(items: T[], keyOf: (item: T) => string): [T, ...T[]][] {
  const groups = new Map<string, [T, ...T[]]>();
  for (const item of items) {
    const group = groups.get(keyOf(item));
    if (group) group.push(item);
    else groups.set(keyOf(item), [item]);
  }
  return [...groups.values()];
}
