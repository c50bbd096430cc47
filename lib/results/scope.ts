import type { DuckDBConnection } from '@duckdb/node-api';
import { InputError } from '../base/errors.js';
import { sqlString } from '../base/sql.js';
import { isWithin } from '../site/grants.js';
import { readLeaves } from '../store/snapshot/catalog.js';
import type { Attribute } from '../store/snapshot/columns.js';
import type { Leaf, Manifest } from '../store/snapshot/manifest.js';
import { IS_DIRECTORY_SQL, leavesSql } from '../store/snapshot/sql.js';

export interface Selection {
  /** An absolute path without dots or a final slash. Only what lies below it is selected. */
  path?: string;
  tld?: string;
}

/** A part of one snapshot, with the only leaves that can hold it. */
export interface Scope extends Selection {
  data: string;
  manifest: Manifest;
  leaves: Leaf[];
}

export function scopeOf(data: string, manifest: Manifest, { path, tld }: Selection = {}): Scope {
  const all = readLeaves(data, manifest);
  const holder = path === undefined ? undefined : tldHolding(manifest.roots, path);
  const leaves = all.filter((leaf) => [tld, holder].every((wanted) => wanted === undefined || wanted === leaf.tld));
  return { data, manifest, leaves, path, tld };
}

/** The one tld of all that lies below `path`, or undefined if there can be several. */
function tldHolding(roots: string[], path: string): string | null | undefined {
  if (roots.some((root) => isWithin(root, path))) return undefined;
  const [root] = roots.filter((each) => isWithin(path, each)).sort((a, b) => b.length - a.length);
  return root === undefined ? null : path.slice(withSlash(root).length).split('/')[0];
}

export function withSlash(path: string): string {
  return path.replace(/\/*$/, '/');
}

/** Whether `path` lies below a folder. "0" follows "/". Unlike a pattern, a range lets DuckDB skip row groups. */
export function belowSql(folder: string): string {
  const prefix = withSlash(folder);
  return `(path >= ${sqlString(prefix)} AND path < ${sqlString(`${prefix.slice(0, -1)}0`)})`;
}

/** A SELECT of the scope's rows, without directories. */
export function filesSql({ data, manifest, leaves, path }: Scope): string {
  const conditions = [
    path !== undefined && belowSql(path),
    leaves.some((leaf) => leaf.directories > 0) && `NOT ${IS_DIRECTORY_SQL}`,
  ];
  return `SELECT * FROM (${leavesSql(data, manifest, leaves)}) WHERE ${conditions.filter(Boolean).join(' AND ') || 'true'}`;
}

export async function hasFiles(db: DuckDBConnection, scope: Scope): Promise<boolean> {
  if (scope.path === undefined) return scope.leaves.length > 0;
  return (await db.runAndReadAll(`SELECT 1 FROM (${filesSql(scope)}) LIMIT 1`)).currentRowCount > 0;
}

/** A mistyped path or tld must not pass for one that takes no space. */
export async function requireFiles(db: DuckDBConnection, scope: Scope): Promise<void> {
  if ((scope.path ?? scope.tld) !== undefined && !(await hasFiles(db, scope))) throw nothingThere(scope);
}

export function nothingThere({ manifest, path, tld }: Scope): InputError {
  const place = [path !== undefined && `below ${path}`, tld !== undefined && `in the tld "${tld}"`].filter(Boolean);
  const listing = `ilm du --device ${manifest.device}${path === undefined ? '' : ' --depth 1'}`;
  return new InputError(
    `The snapshot of ${manifest.device} for ${manifest.acq} has no files ${place.join(' ')}. \`${listing}\` shows what it has.`,
  );
}

/** An empty snapshot has no attributes, but lacks none either. */
export function hasColumn(manifest: Manifest, name: Attribute): boolean {
  return manifest.rows === 0 || manifest.attributes.includes(name);
}

/** Refuses unless the listing had one of `names`. */
export function requireColumn(manifest: Manifest, names: readonly Attribute[], purpose: string): void {
  if (names.some((name) => hasColumn(manifest, name))) return;
  throw new InputError(
    `The listing of ${manifest.device} for ${manifest.acq} has no "${names.join('" or "')}" column, which ${purpose} needs. Scan with a policy that shows it.`,
  );
}

/** The directories that the scope's tld can stand for: one below each root, unless that holds a root of its own. */
export function tldFolders({ manifest: { roots }, tld }: Scope): string[] {
  return roots.map((root) => withSlash(root) + tld).filter((folder) => tldHolding(roots, folder) === tld);
}
