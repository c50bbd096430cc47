// What the catalogue's comparisons with snapshots share.
import type { DuckDBConnection } from '@duckdb/node-api';
import { requireWholeStream } from '../../base/analysis.js';
import { devicesWithSnapshots, listSnapshots } from '../../store/snapshot/catalog.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { toText } from '../hsm/bytes.js';
import { inodeNumber, type Match, wholeSeconds } from './item.js';
import { paced, type Watch } from './pace.js';
import { appendRow } from './view.js';

/** A snapshot's time in the whole seconds of the table `known`. */
export const SECONDS_SQL = 'floor(epoch_us(modify) / 1e6)::BIGINT';

export type NamedRow = { path: string; path_bytes: Uint8Array | null };

export const keptSnapshots = (data: string): Manifest[] =>
  devicesWithSnapshots(data).flatMap((device) => listSnapshots(data, device));

/** The snapshot whose scan began last, whatever day it was filed under. */
export function latestScan(data: string, device: string): Manifest | undefined {
  return listSnapshots(data, device)
    .sort((a, b) => Date.parse(a.startedAt) - Date.parse(b.startedAt))
    .at(-1);
}

/** Makes the table `known`, with a row for each file. Its times are in microseconds. */
export async function loadKnown(db: DuckDBConnection, matches: Iterable<Match[]>, watch: Watch): Promise<void> {
  await db.run(`CREATE TABLE known (uuid VARCHAR, path VARCHAR, inode VARCHAR, size BIGINT, mtime BIGINT, seconds BIGINT,
    uid BIGINT, gid BIGINT, seen BIGINT, status VARCHAR)`);
  const appender = await db.createAppender('known');
  for await (const some of paced(matches, watch)) {
    for (const { item, file } of some) {
      const status = file.gone === undefined ? (file.unseen === undefined ? 'seen' : 'unseen') : 'gone';
      const identity = [item.uuid, toText(file.path), inodeNumber(file.inode), item.size];
      const times = [BigInt(file.mtime) / 1000n, BigInt(wholeSeconds(file.mtime))];
      appendRow(appender, [...identity, ...times, file.uid, file.gid, Math.round(file.seen * 1000), status]);
    }
  }
  appender.closeSync();
}

/** The rows of a query, a chunk in memory at a time. */
export async function* streamRows<Row>(db: DuckDBConnection, sql: string, watch: Watch): AsyncGenerator<Row> {
  // A large join gives no sign of life until its first row.
  const timer = setInterval(() => {
    try {
      watch.signal?.throwIfAborted();
      watch.onProgress?.();
    } catch {
      db.interrupt();
    }
  }, 500);
  try {
    const result = await db.stream(sql);
    for await (const rows of result.yieldRowObjectJs()) yield* paced(rows as Row[], watch);
    requireWholeStream(result);
  } finally {
    clearInterval(timer);
  }
}

/** The exact name in a snapshot's row. */
export const pathOfRow = ({ path, path_bytes }: NamedRow): Buffer =>
  path_bytes ? Buffer.from(path_bytes) : Buffer.from(path);
