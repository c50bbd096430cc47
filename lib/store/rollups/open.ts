// Finds the roll-ups that a question needs, and makes those that are missing.
import { existsSync, linkSync, mkdirSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import type { AnalysisLimits } from '../../base/analysis.js';
import { errorCode, isDiskFull, unlessMissing } from '../../base/errors.js';
import { randomId, readAt, readJson, syncPath, withFile } from '../../base/files.js';
import { MAGIC } from '../parquet/metadata.js';
import { findSnapshot, leafFilePaths, readLeaves } from '../snapshot/catalog.js';
import { DEFAULT_COLD_DAYS } from '../snapshot/classes.js';
import type { Leaf, Manifest } from '../snapshot/manifest.js';
import {
  completeParts,
  type FileNumber,
  indexPath,
  linksPath,
  partPath,
  type RollupIndex,
  rollupFolder,
} from './folder.js';

export interface Rollups {
  coldDays: number;
  parts: string[];
  /** Absent if no file has two names. */
  links?: string;
}

export interface RollupRequest {
  data: string;
  manifest: Manifest;
  /** Only the parts of these leaves are needed, and of them only those that can hold a path with this start. */
  tlds: (string | null)[];
  prefix?: string;
  /** Is used if the snapshot has no roll-ups yet. */
  coldDays?: number;
  limits?: AnalysisLimits;
}

const MAX_SUM = 2n ** 63n - 1n;
const bytesOf = (text: string | null): string => Buffer.from(text ?? '').toString('latin1');

/** Undefined if some are missing and cannot be stored, or if their 64-bit sums would overflow. */
export async function openRollups(request: RollupRequest): Promise<Rollups | undefined> {
  const { data, manifest } = request;
  if (BigInt(manifest.bytes) > MAX_SUM || BigInt(manifest.kballoc) > MAX_SUM) return undefined;
  try {
    return await findOrMake(request, rollupFolder(data, manifest), readLeaves(data, manifest));
  } catch (error) {
    if (error instanceof NotOwner || isDiskFull(error)) return undefined;
    // ENOTSUP: the file system has no hard links. ENOENT: someone is deleting the roll-ups.
    if (['EROFS', 'EACCES', 'EPERM', 'ENOTSUP', 'ENOENT'].includes(errorCode(error) ?? '')) return undefined;
    throw error;
  }
}

class NotOwner extends Error {}

async function findOrMake(request: RollupRequest, folder: string, leaves: Leaf[]): Promise<Rollups> {
  const { data, manifest, limits } = request;
  const store = (path: string, write: (draft: string) => unknown): Promise<void> =>
    storeFile(request, folder, path, write);
  if (!existsSync(indexPath(folder))) {
    const index: RollupIndex = { coldDays: request.coldDays ?? DEFAULT_COLD_DAYS, parts: completeParts(leaves, []) };
    await store(indexPath(folder), (draft) => writeFileSync(draft, JSON.stringify(index)));
  }
  const { coldDays, parts } = readJson<RollupIndex>(indexPath(folder));
  const isNeeded = neededTest(request, leaves);
  const needed = parts.filter((files) => files.some(isNeeded));
  for (const files of needed) {
    if (isWhole(partPath(folder, files, coldDays))) continue;
    const { rollUpFiles } = await import('./from-files.js');
    const sources = files.map(([leaf, file]) => ({
      tld: bytesOf(leaves[leaf]?.tld ?? null),
      path: leafFilePaths(data, manifest, leaves[leaf] as Leaf)[file] ?? '',
    }));
    await store(partPath(folder, files, coldDays), (draft) =>
      rollUpFiles(sources, draft, { acq: manifest.acq, coldDays }, limits?.pulse),
    );
  }
  const found = { coldDays, parts: needed.map((files) => partPath(folder, files, coldDays)) };
  if (manifest.usage?.extraNames === 0) return found;
  const links = linksPath(folder);
  const isEmpty = (): boolean => !manifest.usage && unlessMissing(() => statSync(links).size) === 0;
  if (!isWhole(links) && !isEmpty()) {
    const { measureUsage } = await import('../usage/measure.js');
    const sources = leaves.map((leaf) => ({ leaf, paths: leafFilePaths(data, manifest, leaf) }));
    await store(links, (draft) => measureUsage(manifest, sources, limits, draft));
  }
  return isEmpty() ? found : { ...found, links };
}

function neededTest({ tlds, prefix = '/' }: RollupRequest, leaves: Leaf[]): (file: FileNumber) => boolean {
  const wanted = new Set(tlds);
  const first = bytesOf(prefix);
  // "0" follows "/".
  const end = `${first.slice(0, -1)}0`;
  return ([leaf, file]) => {
    const { tld, files } = leaves[leaf] as Leaf;
    return wanted.has(tld) && (files[file]?.low ?? '') < end && (files[file + 1]?.low ?? end) >= first;
  };
}

/** False for a file that is missing or cut off. */
function isWhole(path: string): boolean {
  const tail = Buffer.alloc(MAGIC.length);
  unlessMissing(() => withFile(path, 'r', (fd) => readAt(fd, tail, Math.max(statSync(path).size - tail.length, 1))));
  return tail.equals(MAGIC);
}

async function storeFile(
  { data, manifest }: RollupRequest,
  folder: string,
  path: string,
  write: (draft: string) => unknown,
): Promise<void> {
  // A folder that root made here would keep the directory's owner from pruning.
  if (statSync(data).uid !== process.geteuid?.()) throw new NotOwner();
  mkdirSync(folder, { recursive: true });
  const draft = `${path}.${randomId()}.tmp`;
  try {
    await write(draft);
    syncPath(draft);
    // Another index would need other parts, so the first one to be written stands.
    if (path !== indexPath(folder)) renameSync(draft, path);
    else linkIndex(draft, path);
  } finally {
    const isPruned = findSnapshot(data, manifest.device, manifest.acq)?.id !== manifest.id;
    rmSync(isPruned ? folder : draft, { recursive: true, force: true });
  }
}

function linkIndex(draft: string, path: string): void {
  try {
    linkSync(draft, path);
  } catch (error) {
    if (errorCode(error) !== 'EEXIST') throw error;
  }
}
