import type { Diagnostic } from '../source/diagnostic.js';

/** `migrate`, `premigrate` and `recall` involve an external pool; `move` is from one disk pool to another. */
export const ACTIONS = ['migrate', 'premigrate', 'recall', 'move', 'compress', 'delete', 'list'] as const;
export type Action = (typeof ACTIONS)[number];

/** The content of a hard-linked file counts once. A figure is null if the snapshot lacks its column. */
export interface Amount {
  files: number;
  /** The sum of FILE_SIZE. */
  bytes: number | null;
  /** The allocation that leaves the disks. */
  freedBytes: number | null;
}

/** An EXTERNAL POOL or EXTERNAL LIST. */
export interface External {
  name: string;
  exec: string;
  opts: string;
}

/** The amount is what the rule chose, which is nothing for an exclusion. */
export interface RuleSummary extends Amount {
  name: string;
  action: Exclude<Action, 'premigrate'> | 'exclude';
  /** The pool or list that the files go to. */
  target: string | null;
  external: External | null;
  /** The files that the rule applied to, before thresholds and limits had their say. */
  matched: Omit<Amount, 'freedBytes'>;
  actions: Partial<Record<Action, Amount>>;
}

export type PoolSource = 'option' | 'site file' | 'file system' | 'snapshot';

export interface PoolSummary {
  name: string;
  /** Where the size came from; `snapshot` if it is not known. */
  source: PoolSource;
  size: number | null;
  usedBefore: number | null;
  usedAfter: number | null;
  percentBefore: number | null;
  percentAfter: number | null;
}

/** Plain JSON. Sizes are bytes. */
export interface PlanSummary {
  version: 1;
  policy: string;
  policyDigest: string;
  now: string;
  /** In the policy's order. Rules that select no files, such as EXTERNAL and SET POOL, have no entry. */
  rules: RuleSummary[];
  actions: Partial<Record<Action, Amount>>;
  /** The ten most affected, by bytes. */
  tlds: (Amount & { tld: string | null })[];
  owners: (Amount & { uid: number | null })[];
  pools: PoolSummary[];
  /** What a reader of the figures should know. */
  notes: string[];
  warnings: Diagnostic[];
}

/** Times are microseconds since 1970, UTC. A value that the snapshot lacks is null. */
export interface ChosenFile {
  path: Buffer;
  action: Action;
  /** An index into the summary's `rules`. */
  rule: number;
  external: External | null;
  inode: bigint | null;
  generation: bigint | null;
  size: bigint | null;
  kballoc: bigint | null;
  access: bigint | null;
  modify: bigint | null;
  change: bigint | null;
  /** How many of its names the plan saw, where that is more than one and the plan needs every name. */
  names?: number;
  /** Set unless the file is resident. A plan's file list does not keep this or `isMovedSince`. */
  state?: 'premigrated' | 'migrated';
  /** It was moved after the snapshot was made. */
  isMovedSince?: true;
  /** The text of SHOW, if it was asked for. */
  show?: Buffer;
}

export interface Explanation {
  path: string;
  /** One sentence for each set of rules that is tried by itself: the moves and deletions, and each list. */
  verdicts: { list: string | null; rule: string | null; action: Action | null; reason: string }[];
  rules: {
    name: string;
    result: 'matches' | 'does not match' | 'not reached';
    conditions: { text: string; holds: boolean | null; values: Record<string, string | null> }[];
  }[];
}
