import { isUtf8 } from 'node:buffer';
import { setImmediate } from 'node:timers/promises';
import { type DuckDBAppender, type DuckDBConnection, DuckDBTimestampValue } from '@duckdb/node-api';
import { errorCode } from '../../base/errors.js';
import { inside } from '../../base/posix/pin.js';
import { type Stat, TIME_OFFSETS } from '../../base/posix/statx.js';
import { sqlName, sqlString } from '../../base/sql.js';
import { nameToText } from '../../base/text/names.js';
import { PARKED } from '../../base/walk/branch.js';
import { type HsmLookup, openHsmLookup } from '../../inventory/scan/hsm-state.js';
import { type Visitor, walkPart } from '../../inventory/scan/part.js';
import { DEFAULT_FILESET, DEFAULT_POOL, formatMisc, formatMode } from '../../inventory/scan/values.js';
import { TreeWalk, type WalkOptions } from '../../inventory/scan/walk.js';
import { rootsFor } from '../../site/roots.js';
import { TIME_COLUMNS } from '../../store/snapshot/columns.js';
import { addGap, addScanReport, emptyScanReport, type ScanReport } from '../../store/snapshot/scan-report.js';
import type { ProbeColumn } from './probes.js';

export interface TreeRequest extends WalkOptions {
  /** A real path. */
  root: string;
  probes: ProbeColumn[];
  signal?: AbortSignal;
  onProgress?(entries: number): void;
}

export const TREE_TABLE = 'tree';

const NAMES_PER_TURN = 4096;
/** With room for arithmetic, as in a snapshot. */
const MAX_SECONDS = 9e12;

const SCANNED = `path VARCHAR, path_bytes BLOB, inode UBIGINT, size BIGINT, kballoc BIGINT, uid BIGINT, gid BIGINT, nlink BIGINT,
  mode VARCHAR, misc VARCHAR, ${TIME_COLUMNS.map((name) => `${sqlName(name)} TIMESTAMP`).join(', ')}`;

/** Walks a tree into a table with the columns of a snapshot, sorted by path. */
export async function loadTree(db: DuckDBConnection, request: TreeRequest): Promise<ScanReport> {
  await db.run(
    `CREATE TEMP TABLE scanned (${[SCANNED, ...request.probes.map(({ name }) => `${name} VARCHAR`)].join(', ')})`,
  );
  const appender = await db.createAppender('scanned');
  const hsm = await openHsmLookup(request.data);
  let report: ScanReport;
  try {
    report = await appendTree(appender, request, hsm);
  } finally {
    hsm.close();
    appender.closeSync();
  }
  await db.run(`CREATE TEMP TABLE ${TREE_TABLE} AS
    SELECT *, ${tldSql(request.root)} AS tld, 0::DOUBLE AS heat, NULL::BIGINT AS generation,
           ${sqlString(DEFAULT_POOL)} AS pool, ${sqlString(DEFAULT_FILESET)} AS fileset
    FROM scanned ORDER BY path, path_bytes; DROP TABLE scanned`);
  return report;
}

function tldSql(scanned: string): string {
  const roots = rootsFor([], scanned).map((root) => root.replace(/\/?$/, '/'));
  const branches = roots
    .sort((a, b) => b.length - a.length)
    .map((root) => `WHEN starts_with(path, ${sqlString(root)}) THEN substring(path, ${[...root].length + 1})`);
  return `nullif(regexp_extract((CASE ${branches.join(' ')} END) || (CASE WHEN mode LIKE 'd%' THEN '/' ELSE '' END), '^([^/]*)/', 1), '')`;
}

async function appendTree(appender: DuckDBAppender, request: TreeRequest, hsm: HsmLookup): Promise<ScanReport> {
  const { probes } = request;
  const unprobed = emptyScanReport();
  const visit: Visitor = (directory, name, stat) => {
    const path = Buffer.concat([Buffer.from(`${directory.path}/`, 'latin1'), name]);
    const values =
      probes.length > 0
        ? readProbes(probes, directory.fd === PARKED ? path : inside(directory.fd, name), path, unprobed)
        : [];
    if (!values) return;
    const managed = hsm.stateOf(directory, name, stat);
    appendEntry(appender, path, stat, [
      formatMode(managed?.mode ?? stat.mode),
      formatMisc(stat.mode, managed?.state, stat.locks),
    ]);
    for (const value of values) value === null ? appender.appendNull() : appender.appendVarchar(value);
    appender.endRow();
  };
  const { root, withDirs, data, exclude, withSnapshotFolders } = request;
  const walk = new TreeWalk(root, { withDirs, data, exclude, withSnapshotFolders });
  try {
    for (let part = walk.take(NAMES_PER_TURN); part; part = walk.take(NAMES_PER_TURN)) {
      walk.give(part, walkPart(part, visit));
      request.onProgress?.(walk.report.entries);
      await setImmediate();
      request.signal?.throwIfAborted();
    }
    addScanReport(walk.report, unprobed);
    addScanReport(walk.report, hsm.report);
    return walk.finish();
  } finally {
    walk.close();
  }
}

/** A file whose attributes cannot be read is left out and counted, since NULL would mean that it has none. */
function readProbes(
  probes: ProbeColumn[],
  live: Buffer,
  path: Buffer,
  report: ScanReport,
): (string | null)[] | undefined {
  try {
    return probes.map(({ read }) => read(live));
  } catch (error) {
    const code = errorCode(error);
    if (code === undefined) throw error;
    report.entries--;
    if (code === 'ENOENT') report.vanished++;
    else addGap(report, nameToText(path), code);
    return undefined;
  }
}

function appendEntry(appender: DuckDBAppender, path: Buffer, stat: Stat, labels: string[]): void {
  appender.appendVarchar(nameToText(path));
  if (isUtf8(path)) appender.appendNull();
  else appender.appendBlob(path);
  appender.appendUBigInt(BigInt(stat.inode));
  for (const value of [stat.size, stat.kballoc, stat.uid, stat.gid, stat.nlink]) appender.appendBigInt(BigInt(value));
  for (const label of labels) appender.appendVarchar(label);
  for (const name of TIME_COLUMNS) {
    const seconds = Math.max(-MAX_SECONDS, Math.min(stat.seconds(TIME_OFFSETS[name]), MAX_SECONDS));
    if (name === 'create' && !stat.hasBirthTime) appender.appendNull();
    else
      appender.appendTimestamp(
        new DuckDBTimestampValue(BigInt(seconds) * 1_000_000n + BigInt(stat.micros(TIME_OFFSETS[name]))),
      );
  }
}
