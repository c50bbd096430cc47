import type { DuckDBConnection } from '@duckdb/node-api';
import { type Age, ageInDays } from '../base/text/days.js';
import {
  AGE_CLASSES,
  ageClassSql,
  CLOCKS,
  type Clock,
  HSM_STATE_SQL,
  isOlderSql,
  SIZE_CLASS_SQL,
  SIZE_CLASSES,
} from '../store/snapshot/classes.js';
import type { Attribute } from '../store/snapshot/columns.js';
import type { Manifest } from '../store/snapshot/manifest.js';
import { tldUsage, usageAlone } from '../store/usage/usage.js';
import { Accounts } from './accounts.js';
import { collect, streamRows, withAnalysis } from './analysis.js';
import { shownPath } from './exact-path.js';
import { USAGE_SQL, weightedSql } from './hard-links.js';
import { findOldUsage, withOldUsage } from './old-usage.js';
import { classesSql, hasClasses, hasTree, rolledUp, treeSql } from './rolled-up.js';
import { hasColumn, requireColumn, type Scope, scopeOf } from './scope.js';
import { buildTree } from './tree.js';

export const GROUPINGS = [
  'tld',
  'directory',
  'owner',
  'group',
  'extension',
  'age',
  'size',
  'pool',
  'fileset',
  'state',
] as const;

export type Grouping = (typeof GROUPINGS)[number];

export interface UsageOptions {
  by: Grouping;
  /** The deepest level of directories to list. By default all. */
  depth?: number;
  time?: Clock;
  olderThan?: Age;
  newerThan?: Age;
  minSize?: number;
  maxSize?: number;
  /** Leaves out rows of fewer bytes. */
  threshold?: number;
  top?: number;
}

/** Bytes are null if the listing lacks their column. */
export interface Usage {
  /** Names, so each hard link counts. */
  files: bigint;
  /** A file with several hard links counts once, for its first path in byte order. */
  bytes: bigint | null;
  allocated_bytes: bigint | null;
}

type Label = string | number | bigint | null;

/** The grouping's name is one key. `directory`, `owner`, `group`, `age` and `size` each bring a number too. */
export type UsageRow = Usage & Partial<Record<Grouping | 'depth' | 'uid' | 'gid' | 'min_days' | 'min_bytes', Label>>;

type Keyed = Usage & { key: Label; depth?: number };

// A dot that starts the name makes no extension, and compressed files keep their inner one.
const EXTENSION_SQL = String.raw`nullif(lower(regexp_extract(parse_filename(path, 'forward_slash'),
  '(?is).\.((?:[a-z][a-z0-9]{0,4}\.(?:gz|bz2|xz|zst))|[^. ]{1,16})$', 1)), '')`;

/** Largest first, except that classes of age and size keep their order. */
export async function* diskUsage(
  db: DuckDBConnection,
  scope: Scope,
  options: UsageOptions,
): AsyncGenerator<UsageRow[]> {
  const { by, threshold, top } = options;
  const { manifest } = scope;
  const totals = await totalsSql(db, scope, options);
  const isClass = (by === 'age' || by === 'size') && top === undefined;
  if (threshold !== undefined) requireColumn(manifest, ['size'], 'a threshold');
  const sql = `SELECT * EXCLUDE (bytes, kballoc), ${hasColumn(manifest, 'size') ? 'bytes' : 'NULL'} AS bytes,
      ${hasColumn(manifest, 'kballoc') ? '1024 * kballoc' : 'NULL'} AS allocated_bytes
    FROM (${totals}) WHERE files > 0 AND bytes >= ${threshold ?? 0}
    ORDER BY ${isClass ? '' : 'bytes DESC, '}key ${top === undefined ? '' : `LIMIT ${top}`}`;
  const accounts = new Accounts(by === 'group' ? 'group' : 'passwd');
  for await (const rows of streamRows<Keyed>(db, sql)) {
    if (by === 'owner' || by === 'group') await accounts.learn(rows.map((row) => row.key as bigint | null));
    yield rows.map(({ key, ...usage }) => ({ ...labelsOf(by, key, accounts), ...usage }));
  }
}

export function usageByTld(data: string, manifest: Manifest): Promise<UsageRow[]> {
  return withAnalysis({}, (db) => collect(diskUsage(db, scopeOf(data, manifest), { by: 'tld' })));
}

/** A SELECT of `key`, `files`, `bytes` and `kballoc`. */
async function totalsSql(db: DuckDBConnection, scope: Scope, options: UsageOptions): Promise<string> {
  const filters = filtersOf(scope, options);
  const { by, depth } = options;
  if (by === 'tld' && filters.length === 0 && scope.path === undefined) {
    const recorded = await recordedTotalsSql(db, scope);
    if (recorded) return recorded;
  }
  const key = keySql(scope, options);
  const summed = filters.length === 0 ? await rolledUpSql(db, scope, options) : undefined;
  if (summed) return summed;
  const source = `FROM (${await weightedSql(db, scope)}) WHERE ${filters.join(' AND ') || 'true'}`;
  if (by !== 'directory') {
    const sums = Object.entries(USAGE_SQL).map(([name, term]) => `coalesce(sum(${term}), 0) AS ${name}`);
    return `SELECT ${key} AS key, ${sums} ${source} GROUP BY key`;
  }
  await buildTree(db, { source, totals: USAGE_SQL, top: scope.path });
  return `SELECT folder AS key, * EXCLUDE (folder) FROM tree ${depth === undefined ? '' : `WHERE depth <= ${depth}`}`;
}

/** Undefined for what the roll-ups cannot answer. */
async function rolledUpSql(
  db: DuckDBConnection,
  scope: Scope,
  { by, depth, time = 'use' }: UsageOptions,
): Promise<string | undefined> {
  const keys: Partial<Record<Grouping, string>> = {
    directory: 'folder',
    tld: 'tld',
    owner: 'uid',
    state: 'state',
    ...(time === 'use' && { age: 'age' }),
    ...(scope.path === undefined && { size: 'size_class', pool: 'pool' }),
  };
  const rollups = keys[by] && (await rolledUp(scope));
  if (!rollups) return undefined;
  if (!(await (by === 'directory' ? hasTree : hasClasses)(db, rollups))) return undefined;
  if (by === 'directory')
    return `SELECT folder AS key, * EXCLUDE (folder, cold) FROM (${await treeSql(db, rollups, depth)})`;
  const sums = Object.keys(USAGE_SQL).map((name) => `sum(${name}) AS ${name}`);
  return `SELECT ${keys[by]} AS key, ${sums} FROM (${classesSql(rollups)}) GROUP BY key`;
}

/** A measured snapshot has each tld's usage on record, so no row has to be read. */
async function recordedTotalsSql(db: DuckDBConnection, scope: Scope): Promise<string | undefined> {
  const { manifest } = scope;
  if (!(manifest.usage ?? findOldUsage(scope.data, manifest))) return undefined;
  await db.run('CREATE OR REPLACE TEMP TABLE sums (key VARCHAR, files HUGEINT, bytes HUGEINT, kballoc HUGEINT)');
  const appender = await db.createAppender('sums');
  for (const leaf of withOldUsage(scope.data, manifest, scope.leaves)) {
    const { bytes, kballoc } = scope.tld === undefined ? tldUsage(leaf) : usageAlone(leaf);
    if (leaf.tld === null) appender.appendNull();
    else appender.appendVarchar(leaf.tld);
    for (const total of [leaf.rows - leaf.directories, bytes, kballoc]) appender.appendHugeInt(BigInt(total));
    appender.endRow();
  }
  appender.closeSync();
  return 'FROM sums';
}

function keySql({ manifest }: Scope, { by, time = 'use' }: UsageOptions): string {
  const keys: Record<Grouping, [sql: string, ...needs: Attribute[]]> = {
    tld: ['tld'],
    directory: ['path'],
    owner: ['uid', 'uid'],
    group: ['gid', 'gid'],
    extension: [EXTENSION_SQL],
    age: [ageClassSql(time, manifest.acq), ...CLOCKS[time]],
    size: [SIZE_CLASS_SQL, 'size'],
    pool: ['pool', 'pool'],
    fileset: ['fileset', 'fileset'],
    state: [HSM_STATE_SQL, 'misc'],
  };
  const [sql, ...needs] = keys[by];
  if (needs.length > 0) requireColumn(manifest, needs, `grouping by ${by}`);
  return sql;
}

function filtersOf(
  { manifest }: Scope,
  { time = 'use', olderThan, newerThan, minSize, maxSize }: UsageOptions,
): string[] {
  if ((olderThan ?? newerThan) !== undefined) requireColumn(manifest, CLOCKS[time], 'a filter on age');
  if ((minSize ?? maxSize) !== undefined) requireColumn(manifest, ['size'], 'a filter on size');
  const isOlder = (age: Age): string => isOlderSql(time, manifest.acq, ageInDays(age, manifest.acq));
  return [
    olderThan !== undefined && isOlder(olderThan),
    newerThan !== undefined && `NOT (${isOlder(newerThan)})`,
    minSize !== undefined && `size >= ${minSize}`,
    maxSize !== undefined && `size <= ${maxSize}`,
  ].filter((filter) => filter !== false);
}

function labelsOf(by: Grouping, key: Label, accounts: Accounts): Omit<UsageRow, keyof Usage> {
  const found = key === null ? undefined : (by === 'age' ? AGE_CLASSES : SIZE_CLASSES)[Number(key)];
  switch (by) {
    case 'directory':
      return { directory: `/${shownPath(String(key))}` };
    case 'owner':
      return { owner: accounts.nameOf(key as bigint | null), uid: key };
    case 'group':
      return { group: accounts.nameOf(key as bigint | null), gid: key };
    case 'age':
      return { age: found?.label ?? null, min_days: found?.from ?? null };
    case 'size':
      return { size: found?.label ?? null, min_bytes: found?.from ?? null };
    default:
      return { [by]: key };
  }
}
