import type { DuckDBAppender, DuckDBConnection } from '@duckdb/node-api';
import { isWithin, toText } from '../hsm/bytes.js';
import { readSightings, type Sighting } from './files/sightings.js';
import { type Item, type KnownCopy, type KnownFile, liveCopies, references, stateOfItem } from './item.js';
import { CatalogueReader } from './reader.js';

const COLUMNS = `uuid VARCHAR, sha512 VARCHAR, size BIGINT, storage_key VARCHAR, location VARCHAR, state VARCHAR,
  path VARCHAR, paths VARCHAR, inode VARCHAR, birth BIGINT, mode VARCHAR, uid BIGINT, gid BIGINT, modify BIGINT,
  stored BIGINT, last_seen BIGINT, gone BIGINT, last_checked BIGINT, last_verified BIGINT, fault VARCHAR`;
const TIMES = ['birth', 'modify', 'stored', 'last_seen', 'gone', 'last_checked', 'last_verified'];

export type Cell = string | number | bigint | undefined;

/** Makes the view `objects`, with a row for each object on each target. */
export async function createObjectsView(db: DuckDBConnection, data: string): Promise<void> {
  await db.run(`CREATE SCHEMA catalogue; CREATE TABLE catalogue.copies (${COLUMNS})`);
  const appender = await db.createAppender('copies', 'catalogue');
  const sightings = readSightings(data);
  for (const item of new CatalogueReader(data, { isStrict: true }).items()) {
    for (const copy of liveCopies(item)) appendRow(appender, rowOf(item, copy, sightings));
  }
  appender.closeSync();
  const times = TIMES.map((name) => `make_timestamp(${name}) AS ${name}`).join(', ');
  await db.run(`CREATE VIEW objects AS SELECT * REPLACE (${times}, try_cast(inode AS UBIGINT) AS inode,
    coalesce(string_split(paths, chr(0)), []) AS paths) FROM catalogue.copies`);
}

/** Numbers go to BIGINT columns. */
export function appendRow(appender: DuckDBAppender, cells: Cell[]): void {
  for (const cell of cells) {
    if (cell === undefined) appender.appendNull();
    else if (typeof cell === 'string') appender.appendVarchar(cell);
    else appender.appendBigInt(BigInt(cell));
  }
  appender.endRow();
}

function rowOf(item: Item, copy: KnownCopy, sightings: Sighting[]): Cell[] {
  const live = references(item).sort((a, b) => Number(!!a.isGuess) - Number(!!b.isGuess) || a.since - b.since);
  const file = live[0] ?? item.files.toSorted((a, b) => b.seen - a.seen)[0];
  const [inode, birth] = file?.inode ? file.inode.split('@') : [];
  const seen = (live.length > 0 ? live : item.files).map((each) => lastSeen(each, sightings));
  const gone = live.length > 0 ? [] : item.files.map((each) => each.gone ?? 0);
  return [
    item.uuid,
    item.sha512,
    item.size,
    copy.key,
    toText(copy.location),
    stateOfItem(item),
    file && toText(file.path),
    live.length > 0 ? [...new Set(live.map(({ path }) => toText(path)))].join('\0') : undefined,
    inode,
    birth && birth !== '0' ? BigInt(birth) / 1000n : undefined,
    file?.mode.toString(8).padStart(4, '0'),
    file?.uid,
    file?.gid,
    file && BigInt(file.mtime) / 1000n,
    ...[copy.stored, latest(seen), latest(gone), copy.checked, copy.verified].map((ms) => ms && Math.round(ms * 1000)),
    (['corrupt', 'missing'] as const).find((fault) => copy[fault] !== undefined),
  ];
}

const latest = (times: number[]): number | undefined => times.reduce((a, b) => Math.max(a, b), 0) || undefined;

function lastSeen(file: KnownFile, sightings: Sighting[]): number {
  if (file.inode === '') return 0;
  if (file.gone !== undefined || file.unseen !== undefined) return file.seen;
  return Math.max(file.seen, ...sightings.filter(({ root }) => isWithin(file.path, root)).map(({ began }) => began));
}
