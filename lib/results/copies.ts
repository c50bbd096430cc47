// Finds directories whose files all agree in relative path, size and time. Each directory gets a signature made from
// its files and from its children's signatures, so no two directories are ever compared.
import type { DuckDBConnection } from '@duckdb/node-api';
import { caveatsOf } from '../store/snapshot/caveats.js';
import { findRepeatedInodes } from '../store/usage/further-links.js';
import { streamRows } from './analysis.js';
import { exactPathSql, shownPath } from './exact-path.js';
import { USAGE_SQL, weightedSql } from './hard-links.js';
import { filesSql, hasColumn, requireColumn, type Scope } from './scope.js';
import { buildTree, nameSql, parentSql } from './tree.js';

export interface CopyOptions {
  ignoreTime?: boolean;
  /** Of one copy. */
  minSize?: number;
  top?: number;
}

export interface CopySet {
  copies: bigint;
  /** Of one copy. */
  files: bigint;
  bytes: bigint;
  /** What keeping one copy would free. It leaves out hard links, and what a set of enclosing directories counts. */
  extra_bytes: bigint;
  extra_allocated_bytes: bigint | null;
  /** The first MAX_PATHS. */
  paths: string[];
}

const MAX_PATHS = 1000;

/** Those that waste most come first. A set that only follows from the copying of its parents is left out. */
export async function* findCopies(db: DuckDBConnection, scope: Scope, options: CopyOptions): AsyncGenerator<CopySet[]> {
  const { ignoreTime, minSize = 1, top } = options;
  requireColumn(scope.manifest, ['size'], 'a search for copies');
  // The second hash keeps sums from cancelling out, as when two files swap sizes.
  const signature = `hash(hash(${nameSql(exactPathSql())}, size${ignoreTime ? '' : ', epoch_us(modify) // 1000000'}))`;
  await buildTree(db, {
    source: await weightedSql(db, scope),
    totals: { ...USAGE_SQL, listed: 'if(weight > 0, size, 0)', signature: `if(weight > 0, ${signature}, 0)` },
    lifted: { signature: `hash(hash(${nameSql('folder')}, signature))` },
    top: scope.path,
  });
  await tableTwins(db, scope, minSize);
  // Twins in the same place of twin parents go when the spare parents go, so they count as one.
  const sql = `
    WITH places AS (
      SELECT t.signature, t.files, t.listed, max(t.bytes) AS bytes, max(t.kballoc) AS kballoc
      FROM twins t LEFT JOIN twins parent ON parent.folder = ${parentSql('t.folder')}
      GROUP BY t.signature, t.files, t.listed, parent.signature,
        if(parent.folder IS NULL, t.folder, ${nameSql('t.folder')})),
    sets AS (
      SELECT signature, files, listed, sum(bytes) - max(bytes) AS extra, sum(kballoc) - max(kballoc) AS extra_kb
      FROM places GROUP BY ALL HAVING count(*) > 1)
    SELECT count(*) AS copies, files, listed AS bytes, extra AS extra_bytes,
      ${hasColumn(scope.manifest, 'kballoc') ? '1024 * extra_kb' : 'NULL'} AS extra_allocated_bytes,
      list_sort(list(folder))[:${MAX_PATHS}] AS paths
    FROM sets JOIN twins USING (signature, files, listed) GROUP BY signature, files, listed, extra, extra_kb
    ORDER BY extra DESC, listed DESC, paths ${top === undefined ? '' : `LIMIT ${top}`}`;
  for await (const sets of streamRows<CopySet>(db, sql))
    yield sets.map((set) => ({ ...set, paths: set.paths.map((path) => `/${shownPath(path)}`) }));
}

const ALIKE = 'signature, files, listed';

const withTwinSql = (source: string): string => `FROM ${source} QUALIFY count(*) OVER (PARTITION BY ${ALIKE}) > 1`;

/**
 * Fills the table `twins` with the directories that have a copy. Of those that look alike and hold one and the same
 * file, only the first stays: through a second mount, deleting the other would delete the only data.
 */
async function tableTwins(db: DuckDBConnection, scope: Scope, minSize: number): Promise<void> {
  await tableUnseen(db, scope);
  const candidates = `tree WHERE listed >= ${minSize} AND regexp_replace(folder, '\\x00[^/]*', '', 'g') NOT IN (FROM unseen)`;
  await db.run(`CREATE OR REPLACE TEMP TABLE twins AS ${withTwinSql(candidates)}`);
  // A second mount leaves link counts at 1, and a file may be touched between two visits, so neither counts nor times decide.
  const repeated = await findRepeatedInodes(db, filesSql(scope));
  if (!repeated) return;
  // Files whose names lie in the same directories form one group, which keeps what follows as small as the tree.
  await db.run(`CREATE OR REPLACE TEMP TABLE twins AS
    WITH names AS (SELECT inode, generation, size, ${parentSql(exactPathSql())} AS folder FROM (${repeated})),
    groups AS (
      SELECT DISTINCT folder, sum(hash(folder)) OVER file AS id FROM names WHERE inode IS NOT NULL
      WINDOW file AS (PARTITION BY inode, generation, size) QUALIFY count(*) OVER file > 1),
    levels AS (SELECT id, string_split(folder, '/') AS parts, generate_subscripts(parts, 1) AS level FROM groups),
    holders AS (SELECT DISTINCT id, array_to_string(parts[:level], '/') AS folder FROM levels),
    views AS (
      SELECT folder FROM holders JOIN twins USING (folder)
      QUALIFY row_number() OVER (PARTITION BY id, ${ALIKE} ORDER BY folder || '/') > 1)
    ${withTwinSql('twins ANTI JOIN views USING (folder)')}`);
}

/** Fills the table `unseen` with the directories that hold more than the scan saw, and so may be nobody's copy. */
async function tableUnseen(db: DuckDBConnection, { manifest }: Scope): Promise<void> {
  const { gaps, leftOut } = caveatsOf(manifest);
  // The first release named a few unreadable paths, each followed by its cause.
  const unread =
    gaps.length > 0 ? gaps : (manifest.scan?.examples ?? []).map((text) => ({ path: text.replace(/ \([^(]*\)$/, '') }));
  const folders = new Set<string>();
  for (const { path } of [...unread, ...leftOut.filter(({ reason }) => reason !== 'snapshot folder')]) {
    const names = path.split('/').filter(Boolean);
    for (let level = 1; level <= names.length; level++) folders.add(names.slice(0, level).join('/'));
  }
  await db.run('CREATE OR REPLACE TEMP TABLE unseen (folder VARCHAR)');
  const appender = await db.createAppender('unseen');
  for (const folder of folders) {
    appender.appendVarchar(folder);
    appender.endRow();
  }
  appender.closeSync();
}
