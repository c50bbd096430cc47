// Changes to `hive/`. The caller holds the device's lock.
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmdirSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { errorCode, naming, unlessMissing } from '../../base/errors.js';
import { linkOrCopy } from '../../base/files.js';
import { tidyRollups } from '../rollups/folder.js';
import { findSnapshot, readLeaves } from './catalog.js';
import { LEAF_COLUMNS } from './columns.js';
import type { Leaf } from './manifest.js';
import { hiveFolder, leafFolder, leavesPath, manifestFolder, type SnapshotName } from './paths.js';

const METADATA = '_metadata.json';

function metadataOf({ device, acq }: SnapshotName, leaf: Leaf): string {
  const { tld, rows, fingerprint, files } = leaf;
  const columnBytes = Object.fromEntries(LEAF_COLUMNS.map((name, at) => [name, leaf.memoryBytes[at]]));
  const listed = files.map((file) => ({ name: file.name, rows: file.rows, sha256: file.sha256 }));
  const metadata = {
    device,
    tld,
    acq,
    rows,
    columns: leaf.nulls.length,
    column_bytes: columnBytes,
    fingerprint,
    files: listed,
  };
  return `${JSON.stringify(metadata, null, 1)}\n`;
}

/** Gives a leaf's finished files their names in the hive. Returns what must be synced. */
export function placeLeaf(data: string, snapshot: SnapshotName, leaf: Leaf, sources: string[]): string[] {
  const folder = leafFolder(data, snapshot, leaf.tld);
  const isNew = mkdirSync(folder, { recursive: true }) !== undefined;
  leaf.files.forEach(({ name }, at) => {
    if (!isNew) rmSync(join(folder, name), { force: true });
    linkOrCopy(sources[at] ?? '', join(folder, name));
  });
  // A leaf that is being replaced keeps its metadata until the new manifest stands.
  if (!isNew) return [folder];
  const metadata = join(folder, METADATA);
  naming(metadata, () => writeFileSync(metadata, metadataOf(snapshot, leaf)));
  return [metadata, folder, dirname(folder)];
}

/**
 * Makes one day's folders match its manifest, or removes them if it has none. This completes a replacement or a
 * removal, and takes back whatever an interrupted run had placed. Returns what must be synced.
 */
export function tidyDay(data: string, snapshot: SnapshotName): string[] {
  const manifest = findSnapshot(data, snapshot.device, snapshot.acq);
  const leaves = new Map(
    (manifest ? readLeaves(data, manifest) : []).map((leaf) => [leafFolder(data, snapshot, leaf.tld), leaf]),
  );
  const hive = hiveFolder(data, snapshot.device);
  const changed: string[] = [];
  for (const name of unlessMissing(() => readdirSync(hive)) ?? []) {
    const folder = `${hive}/${name}/acq=${snapshot.acq}`;
    const leaf = leaves.get(folder);
    if (leaf) changed.push(...tidyLeaf(data, snapshot, leaf, folder));
    else if (name.startsWith('tld=')) removeLeaf(folder);
  }
  tidyRollups(data, snapshot, manifest);
  const records = manifestFolder(data, snapshot.device);
  for (const name of unlessMissing(() => readdirSync(records)) ?? []) {
    const isStale = name.startsWith(`${snapshot.acq}.`) && /\.(leaves\.json|tmp)$/.test(name);
    if (isStale && !(manifest && leavesPath(data, manifest) === join(records, name))) rmSync(join(records, name));
  }
  return changed;
}

function tidyLeaf(data: string, snapshot: SnapshotName, leaf: Leaf, folder: string): string[] {
  const wanted = new Set([METADATA, ...leaf.files.map((file) => file.name)]);
  for (const name of unlessMissing(() => readdirSync(folder)) ?? []) if (!wanted.has(name)) rmSync(join(folder, name));
  const [path, metadata] = [join(folder, METADATA), metadataOf(snapshot, leaf)];
  if (!existsSync(folder) || unlessMissing(() => readFileSync(path, 'utf8')) === metadata) return [];
  const draft = join(manifestFolder(data, snapshot.device), `${snapshot.acq}.metadata.tmp`);
  naming(draft, () => writeFileSync(draft, metadata));
  renameSync(draft, path);
  return [path, folder];
}

function removeLeaf(folder: string): void {
  rmSync(folder, { recursive: true, force: true });
  try {
    rmdirSync(dirname(folder));
  } catch (error) {
    if (errorCode(error) !== 'ENOTEMPTY') throw error;
  }
}
