// One thread's turn at a scan: what it enters, what it leaves out, and what it reports.
import { constants } from 'node:fs';
import { errno, systemError } from '../../base/posix/libc.js';
import { Stat, TIME_OFFSETS } from '../../base/posix/statx.js';
import { type Branch, PARKED, park } from '../../base/walk/branch.js';
import { type Claims, claim } from '../../base/walk/claims.js';
import { bytesAsText, type Entries, openDirectory } from '../../base/walk/directory.js';
import { branchFor, Walker, type WalkerHooks, type WalkerSettings } from '../../base/walk/walker.js';
import { blindSpotTest, SNAPSHOT_FOLDERS } from '../../store/snapshot/coverage.js';
import { addDeparted, addGap, addLeftOut, emptyScanReport, type ScanReport } from '../../store/snapshot/scan-report.js';
import { livePath, type View } from '../../store/snapshot/view.js';
import { crossingAt } from './crossing.js';

/** What holds for a whole scan. Paths are strings of bytes. */
export interface ScanRules extends WalkerSettings {
  /** The data directory. */
  skip?: { inode: number | bigint; device: number };
  /** Set if the root is a snapshot, in which the data directory is known only by its live path. */
  view?: View;
  skipPath?: string;
  /** Regular expressions for the live paths to leave out. */
  excluded: string[];
  skipsSnapshots: boolean;
  /** The mount points below the root when the scan began. */
  mountPoints: Set<string>;
  /** In microseconds. */
  startedAt: number;
}

export interface Part {
  rules: ScanRules;
  claims: Claims;
  /** Empty for the first part, which reads the root. */
  branches: Branch[];
  /** About how many names to look at. */
  limit: number;
  /** Whether these branches lie in a bind mount, which may show what has been counted. */
  isInBindMount: boolean;
}

export interface PartResult {
  branches: Branch[];
  /** Bind mounts of the scanned file system. They wait until all else is read. */
  bindMounts: Branch[];
  claimed: number;
  report: ScanReport;
}

/** Gets an entry with its open directory, and the root with a parked one. All are valid during the call only. */
export type Visitor = (directory: Branch, name: Buffer, stat: Stat) => void;

const { S_IFMT, S_IFDIR, S_IFREG } = constants;
const COVERED = 'a mount covered it during the scan';
/** For a file server whose clock is behind. */
const CLOCK_SLACK_MICROS = 2e6;

/** It takes over the part's branches, even if it throws. `onProgress` gets the number of new entries. */
export function walkPart(part: Part, visit: Visitor, onProgress?: (entries: number) => void): PartResult {
  const judge = new Judge(part, visit, onProgress);
  const { branches } = part;
  const { bindMounts, report } = judge;
  try {
    const walker = new Walker(branches, part.rules, judge);
    if (branches.length === 0) judge.readRoot(walker);
    walker.walk(part.limit);
    report.vanished += walker.vanished;
    return { branches, bindMounts, claimed: judge.claimed, report };
  } catch (error) {
    for (const branch of [...branches, ...bindMounts]) park(branch);
    throw error;
  }
}

class Judge implements WalkerHooks {
  readonly report: ScanReport = emptyScanReport();
  readonly bindMounts: Branch[] = [];
  claimed: number = 0;
  private reported: number = 0;
  private readonly rules: ScanRules;
  private readonly isExcluded?: (path: string) => boolean;

  constructor(
    private readonly part: Part,
    private readonly visit: Visitor,
    private readonly onProgress?: (entries: number) => void,
  ) {
    const { excluded } = part.rules;
    this.rules = part.rules;
    this.isExcluded = excluded.length > 0 ? blindSpotTest({ paths: [], patterns: excluded }) : undefined;
  }

  readRoot(walker: Walker): void {
    const { fd, path } = this.rules.root;
    const stat = new Stat();
    const own = stat.loadOpen(fd) ? openDirectory(fd, '.') : -errno();
    if (own < 0) throw systemError('open', bytesAsText(path), -own);
    const slash = Math.max(path.lastIndexOf('/'), 0);
    walker.read(own, path, stat);
    if (!this.rules.withAllTypes) return;
    this.report.entries++;
    const parent = { fd: PARKED, path: path.slice(0, slash), inode: 0, children: [] };
    this.visit(parent, Buffer.from(path.slice(slash + 1), 'latin1'), stat);
  }

  opened(path: string, stat: Stat): boolean {
    const { claims, isInBindMount } = this.part;
    if (claim(claims, stat)) {
      this.claimed++;
      if (!isInBindMount || !claims.isFull) return true;
      this.gap(path, 'a bind mount, and too little memory to tell whether it has been counted');
    } else if (isInBindMount) addLeftOut(this.report, bytesAsText(path), 'second mount');
    else return !this.hasMovedHere(stat);
    return false;
  }

  /** Snapshots and some network file systems repeat inodes, so a number that was seen before proves nothing alone. */
  private hasMovedHere(stat: Stat): boolean {
    const { skipsSnapshots, startedAt } = this.rules;
    return skipsSnapshots && stat.hasBirthTime && stat.time(TIME_OFFSETS.change) > startedAt - CLOCK_SLACK_MICROS;
  }

  entry(directory: Branch, entries: Entries, stat: Stat): boolean {
    const { report, rules } = this;
    const type = stat.mode & S_IFMT;
    if (type !== S_IFDIR && type !== S_IFREG && !rules.withAllTypes) return false;
    if (this.isExcluded?.(bytesAsText(this.liveOf(directory, entries)))) {
      report.excluded = (report.excluded ?? 0) + 1;
      return false;
    }
    const verdict =
      type === S_IFDIR ? this.judgeDirectory(directory, entries, stat) : this.judgeFile(directory, entries, stat);
    if (verdict !== 'omit' && (type === S_IFREG || rules.withAllTypes)) {
      report.entries++;
      this.visit(directory, entries.name, stat);
    }
    return verdict === 'enter';
  }

  /** A mounted file belongs to another place, and would pass for a copy of itself. */
  private judgeFile(directory: Branch, entries: Entries, stat: Stat): 'list' | 'omit' {
    if (!stat.isMountRoot) return 'list';
    const path = pathOf(directory, entries);
    if (this.rules.mountPoints.has(path)) addLeftOut(this.report, bytesAsText(path), 'mounted file');
    else this.gap(path, COVERED);
    return 'omit';
  }

  private judgeDirectory(directory: Branch, entries: Entries, stat: Stat): 'enter' | 'list' | 'omit' {
    const { report, rules } = this;
    const isData = rules.view
      ? this.liveOf(directory, entries) === rules.skipPath
      : stat.inode === rules.skip?.inode && stat.device === rules.skip.device;
    const isSnapshots =
      rules.skipsSnapshots && entries.name[0] === 0x2e && SNAPSHOT_FOLDERS.includes(entries.name.toString('latin1'));
    if (isData || isSnapshots) {
      addLeftOut(report, bytesAsText(pathOf(directory, entries)), isData ? 'data directory' : 'snapshot folder');
      return 'omit';
    }
    const crossing = crossingAt(directory, entries, stat, rules);
    if (crossing === undefined) return 'enter';
    const path = pathOf(directory, entries);
    if (crossing === 'bind mount') this.bindMounts.push(branchFor(directory, entries, stat, rules.ceiling));
    else if (crossing === 'new mount') this.gap(path, COVERED);
    else addLeftOut(report, bytesAsText(path), crossing);
    return 'list';
  }

  private liveOf(directory: Branch, entries: Entries): string {
    const path = pathOf(directory, entries);
    return this.rules.view ? livePath(this.rules.view, path) : path;
  }

  gap(path: string, cause: string): void {
    addGap(this.report, bytesAsText(path) || '/', cause);
  }

  departed(path: string): void {
    addDeparted(this.report, bytesAsText(path));
  }

  progress(): void {
    this.onProgress?.(this.report.entries - this.reported);
    this.reported = this.report.entries;
  }
}

const pathOf = (directory: Branch, { name }: Entries): string => `${directory.path}/${name.toString('latin1')}`;
