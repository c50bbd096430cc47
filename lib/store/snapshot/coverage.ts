// Where a snapshot did not look. A path that is absent from there is unknown, and must not be taken for gone.
import { sqlString } from '../../base/sql.js';
import { checkPathGlob, escapeRegex, globToRegex } from '../../base/text/glob.js';
import type { Manifest } from './manifest.js';

export const SNAPSHOT_FOLDERS = ['.snapshots', '.snapshot', '.zfs'];

/** What a run was told to leave out. */
export interface Exclusions {
  /** The scanned directory. Only names below it are matched. */
  under: string;
  globs: string[];
  /** Whether directories named as in SNAPSHOT_FOLDERS are left out. */
  snapshotFolders: boolean;
}

/** Plain data, so that it can be handed to a thread. */
export interface BlindSpots {
  /** Each stands for itself and all below it. */
  paths: string[];
  /** Regular expressions for a whole path. */
  patterns: string[];
  /** Set if symlinks and other special files are unknown, wherever they lie. No test of a path can tell those. */
  specialFiles?: boolean;
}

const withSlash = (folder: string): string => folder.replace(/\/?$/, '/');

/** Matches a path that the glob names, or that lies below one. A glob that starts with `/` is a whole path. */
export function globPattern(glob: string, under: string = '/'): string {
  const trimmed = checkPathGlob(glob).replace(/\/+$/, '');
  const start = trimmed.startsWith('/') ? '' : escapeRegex(withSlash(under));
  const depth = trimmed.startsWith('/') || trimmed.startsWith('./') ? '' : '(?:.*/)?';
  return `^${start}${depth}${globToRegex(trimmed.replace(/^\.\//, ''))}(?:/|$)`;
}

export function exclusionPatterns({ under, globs, snapshotFolders }: Exclusions): string[] {
  const folders = `^${escapeRegex(withSlash(under))}(?:.*/)?(?:${SNAPSHOT_FOLDERS.map(escapeRegex).join('|')})/`;
  return [...globs.map((glob) => globPattern(glob, under)), ...(snapshotFolders ? [folders] : [])];
}

/** Everywhere that one of the snapshots could not read, stayed out of, or was told to exclude. */
export function blindSpotsOf(...manifests: Pick<Manifest, 'scan' | 'exclusions'>[]): BlindSpots {
  const places = manifests.flatMap(({ scan }) => [...(scan?.gaps ?? []), ...(scan?.leftOut ?? [])]);
  const patterns = manifests.flatMap(({ exclusions }) => (exclusions ? exclusionPatterns(exclusions) : []));
  return { paths: [...new Set(places.map(({ path }) => path))], patterns: [...new Set(patterns)] };
}

/** Where one of two snapshots looked and the other did not. A difference between them there is no change. */
export function unsharedBlindSpots(earlier: Manifest, later: Manifest): BlindSpots | undefined {
  const a = blindSpotsOf(earlier);
  const b = blindSpotsOf(later);
  const paths = inOneOf(a.paths, b.paths);
  const patterns = inOneOf(a.patterns, b.patterns);
  if (differInSpecialFiles(earlier, later)) return { paths, patterns, specialFiles: true };
  return paths.length + patterns.length > 0 ? { paths, patterns } : undefined;
}

/** A scan lists special files only along with directories. What an ingested listing was meant to hold is not known. */
export function differInSpecialFiles(a: Manifest, b: Manifest): boolean {
  return Boolean(a.scan && b.scan) && a.directories > 0 !== b.directories > 0;
}

function inOneOf(a: string[], b: string[]): string[] {
  const inA = new Set(a);
  const inB = new Set(b);
  return [...a.filter((each) => !inB.has(each)), ...b.filter((each) => !inA.has(each))];
}

/** Tests a path, given as text like a snapshot's `path` column. */
export function blindSpotTest({ paths, patterns }: BlindSpots): (path: string) => boolean {
  const places = new Set(paths.map((path) => path.replace(/\/$/, '')));
  const lengths = [...new Set([...places].map((place) => place.length))];
  const expressions = patterns.map((pattern) => new RegExp(pattern, 'su'));
  const isInPlace = (path: string): boolean =>
    lengths.some((length) => (path.length === length || path[length] === '/') && places.has(path.slice(0, length)));
  return (path) => isInPlace(path) || expressions.some((expression) => expression.test(path));
}

/** The same test as a condition in DuckDB's SQL. */
export function blindSpotSql({ paths, patterns }: BlindSpots, column: string = 'path'): string {
  const places = paths.map((path) => path.replace(/\/$/, ''));
  const byLength = new Map<number, string[]>();
  for (const place of places) {
    const length = [...place].length + 1;
    byLength.set(length, [...(byLength.get(length) ?? []), sqlString(`${place}/`)]);
  }
  const conditions = [
    ...[...byLength].map(([length, texts]) => `left(${column} || '/', ${length}) IN (${texts.join(', ')})`),
    ...patterns.map((pattern) => `regexp_matches(${column}, ${sqlString(pattern)}, 's')`),
  ];
  return `(${conditions.join(' OR ') || 'false'})`;
}
