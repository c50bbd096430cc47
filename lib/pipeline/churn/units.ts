// Divides the comparison of two snapshots into units that threads can do apart.
import { batchByWeight } from '../../base/batches.js';
import { leafFilePaths, readLeaves } from '../../store/snapshot/catalog.js';
import type { Attribute } from '../../store/snapshot/columns.js';
import { type BlindSpots, unsharedBlindSpots } from '../../store/snapshot/coverage.js';
import type { Leaf, Manifest } from '../../store/snapshot/manifest.js';

/** A snapshot with the full paths of its files, published or not. */
export interface Side {
  manifest: Manifest;
  leaves: { leaf: Leaf; paths: string[] }[];
}

/** The paths of one tld with `low <= path < high`, as strings of bytes. An empty bound is open. */
export interface Unit {
  tld: string | null;
  low: string;
  high: string;
  earlier: string[];
  later: string[];
  rows: number;
}

export interface Comparison {
  device: string;
  earlier: string;
  later: string;
  /** Those that both snapshots have. */
  attributes: Attribute[];
  /** Of either snapshot. */
  tlds: (string | null)[];
  /** Paths that are not compared, since only one of the snapshots looked there. */
  ignored?: BlindSpots;
}

/** What one thread compares at a time. */
export interface ChurnBatch extends Pick<Comparison, 'attributes' | 'ignored'> {
  units: Unit[];
}

const BATCH_ROWS = 1_500_000;
/** The cost of opening a unit's files, in rows that take as long to compare. */
const UNIT_WEIGHT = 2000;

export function publishedSide(data: string, manifest: Manifest): Side {
  return {
    manifest,
    leaves: readLeaves(data, manifest).map((leaf) => ({ leaf, paths: leafFilePaths(data, manifest, leaf) })),
  };
}

export function planComparison(earlier: Side, later: Side): { comparison: Comparison; batches: Unit[][] } {
  const [before, after] = [earlier, later].map((side) => new Map(side.leaves.map((each) => [each.leaf.tld, each])));
  const tlds = [...new Set([...later.leaves, ...earlier.leaves].map(({ leaf }) => leaf.tld))];
  const units = tlds.flatMap((tld) => unitsOf(tld, before?.get(tld), after?.get(tld)));
  // An empty snapshot has no attributes, but lacks none either.
  const filled = [earlier.manifest, later.manifest].filter((manifest) => manifest.rows > 0);
  const attributes = (filled[0]?.attributes ?? []).filter((name) =>
    filled.every((each) => each.attributes.includes(name)),
  );
  return {
    comparison: {
      device: later.manifest.device,
      earlier: earlier.manifest.acq,
      later: later.manifest.acq,
      attributes,
      tlds,
      ignored: unsharedBlindSpots(earlier.manifest, later.manifest),
    },
    batches: batchByWeight(units, (unit) => unit.rows + UNIT_WEIGHT, BATCH_ROWS),
  };
}

type Located = Side['leaves'][number];

function unitsOf(tld: string | null, earlier?: Located, later?: Located): Unit[] {
  if (earlier?.leaf.fingerprint === later?.leaf.fingerprint) return [];
  const [a = [], b = []] = [earlier?.leaf.files, later?.leaf.files];
  const files = a.length > b.length ? a : b;
  const rows = ((earlier?.leaf.rows ?? 0) + (later?.leaf.rows ?? 0)) / files.length;
  return files.map(({ low }, at) => {
    const high = files[at + 1]?.low ?? '';
    return { tld, low, high, earlier: overlapping(earlier, low, high), later: overlapping(later, low, high), rows };
  });
}

function overlapping(side: Located | undefined, low: string, high: string): string[] {
  const files = side?.leaf.files ?? [];
  return (side?.paths ?? []).filter((_, at) => {
    const next = files[at + 1];
    return (high === '' || (files[at]?.low ?? '') < high) && (next === undefined || next.low > low);
  });
}
