import { constants, existsSync, realpathSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { type DuckDBAppender, type DuckDBConnection, DuckDBTimestampValue } from '@duckdb/node-api';
import { errorCode } from '../../base/errors.js';
import { type Stat, TIME_OFFSETS } from '../../base/posix/statx.js';
import { sqlName, sqlString } from '../../base/sql.js';
import { nameToText } from '../../base/text/names.js';
import { type HsmLookup, loadHsmLookup } from '../../inventory/scan/hsm-state.js';
import { DEFAULT_FILESET, DEFAULT_POOL, formatMisc, formatMode } from '../../inventory/scan/values.js';
import { findDirectory, type Visitor, visitRoot, Walker } from '../../inventory/scan/walk.js';
import { rootsFor } from '../../site/roots.js';
import { TIME_COLUMNS } from '../../store/snapshot/columns.js';
import { MAX_EXAMPLES, type ScanReport } from '../../store/snapshot/scan-report.js';
import { isPlainText } from '../sql/odd-bytes.js';
import type { ProbeColumn } from './probes.js';

export interface TreeRequest {
  /** A real path. */
  root: string;
  withDirs: boolean;
  /** The data directory, which is left out. */
  data: string;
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
  let report: ScanReport;
  try {
    report = await walk(appender, request, await loadHsmLookup(true));
  } finally {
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

async function walk(
  appender: DuckDBAppender,
  request: TreeRequest,
  lookUp: HsmLookup | undefined,
): Promise<ScanReport> {
  const { root, withDirs, data, probes } = request;
  const visit: Visitor = (directory, name, stat) => {
    const path = Buffer.concat([Buffer.from(`${directory}/`, 'latin1'), name]);
    const values = readProbes(probes, path, walker.report);
    if (!values) return;
    const type = stat.mode & constants.S_IFMT;
    const hsm = type === constants.S_IFREG ? lookUp?.(directory, name, stat) : undefined;
    appendEntry(appender, path, stat, [
      formatMode(hsm ? type | hsm.mode : stat.mode),
      formatMisc(stat.mode, hsm?.state),
    ]);
    for (const value of values) value === null ? appender.appendNull() : appender.appendVarchar(value);
    appender.endRow();
  };
  const skip = existsSync(data) ? findDirectory(realpathSync(data)) : undefined;
  const walker: Walker = new Walker([findDirectory(root)], { withDirs, skip }, visit);
  if (withDirs) {
    walker.report.entries++;
    visitRoot(root, visit);
  }
  for (let limit = NAMES_PER_TURN; walker.pending.length > 0; limit += NAMES_PER_TURN) {
    walker.walk(limit);
    request.onProgress?.(walker.report.entries);
    await setImmediate();
    request.signal?.throwIfAborted();
  }
  return walker.report;
}

/** A file whose attributes cannot be read is left out and counted, since NULL would mean that it has none. */
function readProbes(probes: ProbeColumn[], path: Buffer, report: ScanReport): (string | null)[] | undefined {
  try {
    return probes.map(({ read }) => read(path));
  } catch (error) {
    const code = errorCode(error);
    if (code === undefined) throw error;
    report.entries--;
    if (code === 'ENOENT') report.vanished++;
    else if (report.unreadable++ < MAX_EXAMPLES)
      report.examples.push(`${nameToText(path.subarray(0, 1000))} (${code})`);
    return undefined;
  }
}

function appendEntry(appender: DuckDBAppender, path: Buffer, stat: Stat, labels: string[]): void {
  appender.appendVarchar(nameToText(path));
  if (isPlainText(path)) appender.appendNull();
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
