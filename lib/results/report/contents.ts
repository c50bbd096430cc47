// The part of a report that comes from its snapshot's roll-ups or, failing those, from its rows.
import type { DuckDBConnection } from '@duckdb/node-api';
import type { AnalysisLimits } from '../../base/analysis.js';
import { queryRows } from '../../base/duckdb.js';
import { printable } from '../../base/text/names.js';
import { ageClassSql, CLOCKS, HSM_STATE_SQL, isOlderSql, SIZE_CLASS_SQL } from '../../store/snapshot/classes.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { Accounts } from '../accounts.js';
import { shownPath } from '../exact-path.js';
import { USAGE_SQL, weightedSql } from '../hard-links.js';
import { classesSql, hasTree, rolledUp, treeSql } from '../rolled-up.js';
import { hasColumn, type Scope } from '../scope.js';
import { buildTree } from '../tree.js';
import { fitted, LIMITS } from './limits.js';
import type { Amounts, Contents, Share, TreeNode } from './model.js';

export async function readContents(
  db: DuckDBConnection,
  scope: Scope,
  coldDays: number,
  limits?: AnalysisLimits,
): Promise<Contents> {
  const { manifest } = scope;
  const rollups = await rolledUp(scope, { coldDays, limits });
  const { classes, tree } =
    rollups?.coldDays === coldDays && (await hasTree(db, rollups))
      ? { classes: classesSql(rollups), tree: await treeSql(db, rollups) }
      : await fromRows(db, scope, coldDays);
  await db.run(`CREATE TEMP TABLE cube AS
    SELECT tld, uid, pool, state, age, size_class, sum(files) AS files, sum(bytes) AS bytes, sum(kballoc) AS kballoc, sum(cold) AS cold
    FROM (${classes}) GROUP BY ALL`);
  const by = <Keys>(keys: string, where: string = 'true'): Promise<(Amounts & Keys)[]> =>
    queryRows(
      db,
      `SELECT ${keys}, ${amountsSql(manifest)} FROM cube WHERE ${where} GROUP BY ALL ORDER BY bytes DESC, files DESC, 1`,
    );
  const labelled = async (key: string): Promise<Share[]> =>
    fitted(
      (await by<Share>(`${key} AS name`, `${key} IS NOT NULL`)).map((row) => ({ ...row, name: printable(row.name) })),
      'labels',
    );
  const [totals] = await queryRows<Amounts>(db, `SELECT ${amountsSql(manifest)} FROM cube`);
  const owners = await by<{ uid: bigint }>('uid', 'uid IS NOT NULL');
  const cells = await by<{ age: number; size_class: number }>('age, size_class', 'age + size_class IS NOT NULL');
  return {
    totals: totals as Amounts,
    tlds: await by<{ tld: string | null }>('tld'),
    owners: await nameOwners(owners.slice(0, LIMITS.owners.rows)),
    ownerCount: owners.length,
    states: await labelled('state'),
    pools: await labelled('pool'),
    ageBySize: cells.map(({ age, size_class, files, bytes }) => [age, size_class, files, bytes ?? 0]),
    tree: await largestFolders(db, tree),
  };
}

/** Two SELECTs like those of the roll-ups. */
async function fromRows(
  db: DuckDBConnection,
  scope: Scope,
  coldDays: number,
): Promise<{ classes: string; tree: string }> {
  const { acq } = scope.manifest;
  const source = await weightedSql(db, scope);
  const cold = `if(${isOlderSql('use', acq, coldDays)}, ${USAGE_SQL.bytes}, 0)`;
  const amounts = Object.entries({ ...USAGE_SQL, cold }).map(([name, term]) => `${term} AS ${name}`);
  await buildTree(db, { source, totals: { files: USAGE_SQL.files, bytes: USAGE_SQL.bytes, cold } });
  const classes = `SELECT tld, uid, pool, ${HSM_STATE_SQL} AS state, ${ageClassSql('use', acq)} AS age,
    ${SIZE_CLASS_SQL} AS size_class, ${amounts} FROM (${source})`;
  return { classes, tree: 'FROM tree' };
}

function amountsSql(manifest: Manifest): string {
  const total = (term: string, isKnown: boolean): string => (isKnown ? `coalesce(sum(${term}), 0)::DOUBLE` : 'NULL');
  const hasSize = hasColumn(manifest, 'size');
  const hasTimes = CLOCKS.use.some((name) => hasColumn(manifest, name));
  return `${total('files', true)} AS files, ${total('bytes', hasSize)} AS bytes,
    ${total('1024 * kballoc', hasColumn(manifest, 'kballoc'))} AS allocated, ${total('cold', hasSize && hasTimes)} AS cold`;
}

async function nameOwners(owners: (Amounts & { uid: bigint })[]): Promise<Share[]> {
  const users = new Accounts('passwd');
  await users.learn(owners.map(({ uid }) => uid));
  return fitted(
    owners.map(({ uid, ...amounts }) => ({ name: printable(users.nameOf(uid) ?? `uid ${uid}`), ...amounts })),
    'owners',
  );
}

/** No directory is larger than its parent, so the largest ones always form a tree. */
async function largestFolders(db: DuckDBConnection, tree: string): Promise<TreeNode[]> {
  const rows = await queryRows<{ folder: string; files: number; bytes: number; cold: number }>(
    db,
    `SELECT folder, files::DOUBLE AS files, bytes::DOUBLE AS bytes, cold::DOUBLE AS cold FROM (${tree}) AS tree
      ORDER BY tree.bytes DESC, tree.files DESC, depth, folder LIMIT ${LIMITS.tree.rows}`,
  );
  const places = new Map(rows.map(({ folder }, at) => [folder, at]));
  const nodes = rows.map(({ folder, files, bytes, cold }, at): TreeNode => {
    const cut = folder.lastIndexOf('/');
    const parent = at === 0 ? -1 : (places.get(folder.slice(0, Math.max(cut, 0))) ?? 0);
    return [parent, printable(shownPath(at === 0 ? `/${folder}` : folder.slice(cut + 1))), files, bytes, cold];
  });
  return fitted(nodes, 'tree');
}
