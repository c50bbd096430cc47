// A scan of one tree, dealt out in parts. It reads the root's own mount first, and then each bind mount below it.
import { existsSync, realpathSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import { systemError } from '../../base/posix/libc.js';
import { type Mount, readMounts } from '../../base/posix/mounts.js';
import { AT_FDCWD, closeFd, Stat } from '../../base/posix/statx.js';
import { type Branch, countChildren, descriptorCeiling, park, takeChildren } from '../../base/walk/branch.js';
import { type Claims, grown, hasRoom, newClaims } from '../../base/walk/claims.js';
import { bytesAsText, cString, Entries, openDirectory } from '../../base/walk/directory.js';
import { blindSpotTest, exclusionPatterns } from '../../store/snapshot/coverage.js';
import { addGap, addScanReport, emptyScanReport, type ScanReport } from '../../store/snapshot/scan-report.js';
import type { View } from '../../store/snapshot/view.js';
import { mountFactsOf } from './mount-facts.js';
import type { Part, PartResult, ScanRules } from './part.js';

export interface WalkOptions {
  /** Visit every kind of entry, instead of regular files alone. */
  withDirs: boolean;
  /** The data directory, which is left out. */
  data?: string;
  /** Globs for the paths to leave out. */
  exclude?: string[];
  /** Set if the root is a snapshot. The globs and `data` then name live paths. */
  view?: View;
  /** Enter `.snapshots` and its like. */
  withSnapshotFolders?: boolean;
  /** The bytes that may go to remembering which directories have been read. */
  memory?: number;
  /** The highest descriptor that a waiting directory may keep. By default half of the process's limit. */
  ceiling?: number;
}

/** Encoded, such a path still fits in a line of the listing. */
const MAX_PATH_BYTES = 300 << 10;
const MAX_PART_DIRECTORIES = 1024;
const DEFAULT_MEMORY = 256 << 20;

const asBytes = (path: string): string => Buffer.from(path).toString('latin1');

export class TreeWalk {
  readonly report: ScanReport = emptyScanReport();
  private readonly rules: ScanRules;
  private readonly memory: number;
  private readonly branches: Branch[] = [];
  private readonly bindMounts: Branch[] = [];
  /** The bind mounts that were there at the start, by their points, until the walk comes to them. */
  private readonly unmet: Map<string, Mount>;
  private claims: Claims = newClaims();
  private claimed: number = 0;
  /** The sum of the limits of the parts that are out. */
  private lent: number = 0;
  private isStarted: boolean = false;
  private isInBindMount: boolean = false;

  /** `root` is a real path. The caller must close the walk. */
  constructor(root: string, options: WalkOptions) {
    const { withDirs, data, view, exclude = [], withSnapshotFolders = false, ceiling = descriptorCeiling() } = options;
    const excluded = exclusionPatterns({ under: view?.live ?? root, globs: exclude, snapshotFolders: false });
    const skip = data !== undefined && existsSync(data) ? identify(realpathSync(data)) : undefined;
    const path = asBytes(root).replace(/\/$/, '');
    const mounts = readMounts().filter(({ point }) => point.startsWith(`${path}/`) && point !== '/');
    const { fd, device } = openRoot(root);
    this.report.mount = mountFactsOf(fd, root);
    this.memory = options.memory ?? DEFAULT_MEMORY;
    this.unmet = new Map(mounts.filter((mount) => mount.device === device).map((mount) => [mount.point, mount]));
    this.rules = {
      root: { fd, path, device },
      withAllTypes: withDirs,
      ceiling,
      maxPathBytes: MAX_PATH_BYTES,
      skip,
      view: view && { folder: asBytes(view.folder), live: asBytes(view.live) },
      skipPath: view && skip && asBytes(realpathSync(data as string)),
      excluded,
      skipsSnapshots: !withSnapshotFolders,
      mountPoints: new Set(mounts.map(({ point }) => point)),
      startedAt: Date.now() * 1000,
    };
  }

  /** One of `shares` parts of what waits. Undefined until a part comes back, and for good if none is out. */
  take(limit: number, shares: number = 1): Part | undefined {
    if (this.isStarted && this.branches.length === 0 && !this.enterBindMount()) return undefined;
    while (!hasRoom(this.claims, this.claimed + this.lent + limit + 1)) {
      if (this.lent > 0) return undefined;
      this.claims = grown(this.claims, this.memory);
    }
    const { rules, claims, isInBindMount } = this;
    const count = Math.min(Math.ceil(countChildren(this.branches) / shares), MAX_PART_DIRECTORIES);
    this.isStarted = true;
    this.lent += limit;
    return { rules, claims, limit, isInBindMount, branches: takeChildren(this.branches, count, rules.ceiling) };
  }

  give({ limit }: Part, { branches, bindMounts, claimed, report }: PartResult): void {
    this.lent -= limit;
    this.claimed += claimed;
    addScanReport(this.report, report);
    for (const branch of branches) {
      if (branch.children.length > 0) this.branches.push(branch);
      else park(branch);
    }
    for (const branch of bindMounts) this.bindMounts.push(branch);
  }

  /** One at a time and in order, so that a directory which several of them show gets the same path every day. */
  private enterBindMount(): boolean {
    if (this.lent > 0) return false;
    const next = this.bindMounts.sort((a, b) => (pointOf(a) < pointOf(b) ? 1 : -1)).pop();
    if (!next) return false;
    this.unmet.delete(pointOf(next));
    this.branches.push(next);
    this.isInBindMount = true;
    return true;
  }

  /** Call this after the last part. It looks for losses that no single directory shows. */
  finish(): ScanReport {
    const { root, excluded } = this.rules;
    if (!isReadable(root.fd)) addGap(this.report, bytesAsText(root.path) || '/', 'it went away during the scan');
    const standing = new Set(this.unmet.size > 0 ? readMounts().map(({ id }) => id) : []);
    const isExcluded = blindSpotTest({ paths: [], patterns: excluded });
    for (const { id, point } of this.unmet.values()) {
      const path = bytesAsText(point);
      if (!standing.has(id) && !isExcluded(path)) addGap(this.report, path, 'it was unmounted during the scan');
    }
    return this.report;
  }

  /** No part may be out. */
  close(): void {
    for (const branch of [...this.branches.splice(0), ...this.bindMounts.splice(0)]) park(branch);
    closeFd(this.rules.root.fd);
  }
}

const pointOf = ({ path, children }: Branch): string => `${path}/${children[0]?.name}`;

function identify(path: string): { inode: number | bigint; device: number } {
  const stat = new Stat();
  if (!stat.load(AT_FDCWD, cString(asBytes(path)))) throw systemError('stat', path);
  if (!stat.isDirectory) throw new InputError(`${path} is not a directory. \`ilm ingest\` takes a listing.`);
  return { inode: stat.inode, device: stat.device };
}

/** The device is that of the open directory, since opening it may mount it. */
function openRoot(path: string): { fd: number; device: number } {
  identify(path);
  const fd = openDirectory(AT_FDCWD, asBytes(path));
  if (fd < 0) throw systemError('open', path, -fd);
  const stat = new Stat();
  if (stat.load(fd, cString('.'))) return { fd, device: stat.device };
  const error = systemError('stat', path);
  closeFd(fd);
  throw error;
}

function isReadable(directory: number): boolean {
  const fd = openDirectory(directory, '.');
  if (fd < 0) return false;
  const length = new Entries().fetch(fd);
  closeFd(fd);
  return length >= 0;
}
