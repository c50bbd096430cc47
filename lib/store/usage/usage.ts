// The one measure of size that every command shows. Directories take no space, and a file with several names takes
// its space once, in the tld of its first path in byte order. The totals of manifests and leaves, by contrast, sum all rows.
import type { Leaf } from '../snapshot/manifest.js';

/** Bytes are decimal text, as in `Totals`. */
interface Space {
  bytes: string;
  kballoc: string;
  /** Names after a file's first. */
  extraNames: number;
}

export interface Usage extends Space {
  /** Those that hold a file, and not only directories. */
  tlds: number;
}

export interface TldUsage extends Space {
  /** Files that have a name here but count in another tld. Seen alone, the tld holds these too. */
  sharedBytes: string;
  sharedKballoc: string;
}

export interface SnapshotUsage {
  usage: Usage;
  /** Only the tlds whose usage is not the sum of their rows. */
  tlds: [tld: string | null, usage: TldUsage][];
}

type LeafSize = Pick<Leaf, 'bytes' | 'kballoc' | 'usage'>;

/** Of a leaf of a measured snapshot. */
export function tldUsage(leaf: LeafSize): TldUsage {
  const { bytes, kballoc, usage } = leaf;
  return usage ?? { bytes, kballoc, extraNames: 0, sharedBytes: '0', sharedKballoc: '0' };
}

/** For JSON, where sizes are exact numbers. */
export function usageInNumbers(usage: Usage): Omit<Usage, 'bytes' | 'kballoc'> & { bytes: bigint; kballoc: bigint } {
  return { ...usage, bytes: BigInt(usage.bytes), kballoc: BigInt(usage.kballoc) };
}

/** What a tld holds when no other is looked at, as `du` of its directory alone would count it. */
export function usageAlone(leaf: LeafSize): Pick<Usage, 'bytes' | 'kballoc'> {
  const { bytes, kballoc, sharedBytes, sharedKballoc } = tldUsage(leaf);
  return {
    bytes: String(BigInt(bytes) + BigInt(sharedBytes)),
    kballoc: String(BigInt(kballoc) + BigInt(sharedKballoc)),
  };
}
