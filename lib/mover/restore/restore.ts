import { withAnalysis } from '../../base/analysis.js';
import { mapParallel } from '../../base/parallel.js';
import { nameToText } from '../../base/text/names.js';
import { isWithin } from '../../site/grants.js';
import { caveatsOf } from '../../store/snapshot/caveats.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { AccessReader } from '../catalogue/files/access.js';
import { groupBy } from '../hsm/actions/rebuild-choice.js';
import { FolderMaker } from '../hsm/actions/rebuild-folders.js';
import { type FolderAttributes, LostFolders, narrowed } from '../hsm/actions/rebuild-reach.js';
import { type ByteString, parentOf, toByteString } from '../hsm/bytes.js';
import type { Outcome } from '../hsm/outcome.js';
import { Catalog } from '../hsm/remote/catalog.js';
import { attempt, fetchWidth, type Session, warnerFor } from '../hsm/session.js';
import { folderAttributes } from './attributes.js';
import { FirstNames, fileKeyOf } from './links.js';
import { Placement } from './placement.js';
import { type EntryOptions, EntryRestore } from './restore-entry.js';
import { type Row, type RowKind, requireRows, rowsAt } from './rows.js';
import { VersionFinder } from './versions.js';

export interface RestoreOptions extends EntryOptions {
  data: string;
  manifest: Manifest;
  /** A file or folder, by the name that it has in the snapshot. */
  path: Buffer;
  /** Stands for `path`. */
  to?: Buffer;
  /** A single file goes into `to` even if that folder has yet to be made. */
  isToFolder?: boolean;
  /** Called once for each row, and for each place below `path` that the scan could not read. */
  onOutcome(outcome: Restored): void;
}

export interface Restored extends Outcome {
  /** Its name in the snapshot. `path` is where it is put. */
  from: Buffer;
  kind: RowKind;
}

const LOOKUPS = 16;
/** The sort of the rows spills beyond this. */
const QUERY_MEMORY = 384 << 20;

/** Brings a file or tree back as a snapshot saw it. It may be run again, and then does only what is left. */
export async function restore(session: Session, options: RestoreOptions): Promise<void> {
  const { data, manifest, path, signal } = options;
  const run = new Restore(session, options);
  try {
    await withAnalysis({ memory: QUERY_MEMORY }, async (db) => {
      if (!run.reportGaps()) await requireRows(db, data, manifest, path);
      for await (const rows of rowsAt(db, data, manifest, path)) {
        if (signal?.aborted) return;
        await run.restoreBatch(rows);
      }
    });
  } finally {
    await run.finish();
  }
}

class Restore {
  private readonly placement: Placement;
  private readonly catalogs: Catalog[];
  private readonly folders: FolderMaker;
  private readonly firstNames = new FirstNames();
  private readonly scanned: AccessReader;
  private finder: VersionFinder | undefined;
  /** These two last one batch, which bounds the memory. */
  private lostFolders: LostFolders;
  private folderRows = new Map<ByteString, Row>();

  constructor(
    private readonly session: Session,
    private readonly options: RestoreOptions,
  ) {
    this.placement = new Placement(options.path, options.to);
    this.catalogs = session.endpoints.map((endpoint) => new Catalog(endpoint, () => {}, options.signal));
    this.scanned = new AccessReader(session, options.manifest.id);
    this.lostFolders = new LostFolders(session, this.catalogs, this.scanned);
    this.folders = new FolderMaker(session, (place) => this.describeFolder(place));
  }

  /** Gives whether there are any. */
  reportGaps(): boolean {
    const { manifest, path, onOutcome } = this.options;
    const { gaps, warnings } = caveatsOf(manifest);
    for (const warning of warnings) this.session.log.warn(warning);
    const inside = gaps.filter((gap) => isWithin(gap.path, nameToText(path)));
    for (const gap of inside) {
      const from = Buffer.concat([path, Buffer.from(gap.path.slice(nameToText(path).length))]);
      const reason = 'the scan could not read it, so the snapshot does not know what it held.';
      onOutcome({ path: this.placement.placeOf(from), from, kind: 'folder', status: 'failed', bytes: 0, reason });
    }
    return inside.length > 0;
  }

  async restoreBatch(rows: Row[]): Promise<void> {
    const { session, options, placement, folders, firstNames } = this;
    const [first] = rows;
    if (first === undefined) return;
    this.finder ??= this.begin(first);
    this.lostFolders = new LostFolders(session, this.catalogs, this.scanned);
    this.folderRows = new Map(rows.filter(({ kind }) => kind === 'folder').map((row) => [toByteString(row.path), row]));
    const shop = {
      session,
      options,
      placement,
      folders,
      firstNames,
      finder: this.finder,
      lostFolders: this.lostFolders,
      scanned: this.scanned,
    };
    const entries = rows.map((row) => new EntryRestore(shop, row, placement.placeOf(row.path)));
    await mapParallel(entries, LOOKUPS, (entry) => entry.prepare());

    await mapParallel(
      groupBy(entries, ({ row }) => fileKeyOf(row)),
      fetchWidth(session),
      async (names) => {
        for (const entry of names) {
          const outcome = await attempt(entry.path, options.signal, () => entry.run());
          options.onOutcome({ ...outcome, from: entry.row.path, kind: entry.row.kind });
        }
      },
    );
    // Rows come in byte order, and "0" follows "/".
    const last = toByteString(placement.placeOf((rows.at(-1) ?? first).path));
    await folders.finish((folder) => last >= `${folder}0`);
  }

  async finish(): Promise<void> {
    await this.folders.finish();
    this.finder?.close();
    this.firstNames.close();
    this.scanned.close();
    await this.session.catalogue.flush();
  }

  private begin(first: Row): VersionFinder {
    const { path, manifest, signal } = this.options;
    const isSingleFile = first.kind !== 'folder' && first.path.equals(path);
    if (isSingleFile) this.placement.fitSingleFile(this.options.isToFolder);
    const scope = { folder: isSingleFile ? parentOf(path) : path, scannedAt: Date.parse(manifest.startedAt), signal };
    return new VersionFinder(this.session, this.catalogs, scope);
  }

  private async describeFolder(place: Buffer): Promise<FolderAttributes | undefined> {
    const name = this.placement.nameOf(place);
    if (name === undefined) return { mode: 0o700, uid: -1, gid: -1 };
    const attributes = folderAttributes(this.folderRows.get(toByteString(name)), await this.lostFolders.describe(name));
    if (attributes === undefined) return undefined;
    const safeBits = await this.lostFolders.safeBits(name, place, attributes.gid);
    return narrowed(attributes, safeBits, warnerFor(this.session, place));
  }
}
