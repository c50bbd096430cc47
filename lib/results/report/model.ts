// What a report embeds. Names in it have been made printable, and amounts are plain numbers, exact up to 8 PiB.
import type { PlanResult } from '../../tiering/plan-result.js';

/** Null where the listing lacks the column that an amount needs. */
export interface Amounts {
  files: number;
  bytes: number | null;
  allocated: number | null;
  cold: number | null;
}

export interface Share extends Amounts {
  name: string;
}

export interface Forecast {
  /** The tld whose quota it is. Absent for the device. */
  tld?: string;
  /** Whose quota of GPFS it is, in words. */
  holder?: string;
  /** What the amounts count, if not bytes. */
  unit?: 'inodes' | 'inode space';
  /** GPFS's hard limit where `limit` is the soft one, and what is left of the grace time. */
  hard?: number;
  grace?: string;
  outcome: 'too little history' | 'no limit' | 'not growing' | 'distant' | 'fills' | 'full';
  /** Bytes a day. */
  rate?: number;
  limit?: number;
  used: number;
  date?: string;
}

export interface TldLine extends Share {
  growth: number | null;
  forecast?: Forecast;
  /** The share of its fileset's inodes that is used. */
  inodeShare?: number;
}

export interface Grower {
  name: string;
  before: number;
  growth: number;
}

/** The first node is the top, and a parent comes before its children. */
export type TreeNode = [parent: number, name: string, files: number, bytes: number, cold: number];

export interface TrendPoint {
  day: string;
  /** Null where the listing lacks the column. */
  bytes: number | null;
  allocated: number | null;
  /** Set for a day that the first release pruned. Its `rows` count each hard link, unless a later day allows an `estimate`. */
  basis?: 'estimate' | 'rows';
  isPartial?: boolean;
  /** Changes whenever the exclusions do. */
  series?: number;
}

export interface Growth {
  since: string;
  bytes: number;
  before: number;
  /** Why the figure may be off. */
  caveat?: string;
}

export interface Quotas {
  /** The quotas, those that are reached, and those that will be soon. */
  count: number;
  over: number;
  soon: number;
  /** The most urgent. */
  first: Forecast[];
}

export interface ScrubView {
  finishedAt: string;
  byContent: boolean;
  /** Those that the last scrub checked. Absent from a tld's report. */
  files?: number;
  faulty: number;
  lost: number;
  /** Set if faults are on record without their paths, so that some may be this tld's. */
  mayHaveMore?: boolean;
  examples: string[];
}

export const CHURN_KINDS = ['created', 'deleted', 'modified'] as const;

export type ChurnKind = (typeof CHURN_KINDS)[number];

export interface ChurnDay extends Record<ChurnKind | `${ChurnKind}_bytes`, number | null> {
  day: string;
  prior: string;
  /** Files are known to be missing from one of the two snapshots. */
  isPartial: boolean;
}

export interface PlanView extends PlanResult {
  /** These two are absent from a tld's report, as they may speak of others. */
  id?: string;
  policy?: string;
  createdAt: string;
  files: number;
  bytes: number;
  rules: { name: string; files: number; bytes: number }[];
}

/** What the rows of one snapshot give. */
export interface Contents {
  totals: Amounts;
  tlds: (Amounts & { tld: string | null })[];
  owners: Share[];
  ownerCount: number;
  states: Share[];
  pools: Share[];
  ageBySize: [age: number, size: number, files: number, bytes: number][];
  tree: TreeNode[];
}

export interface ReportData extends Omit<Contents, 'tlds'> {
  version: 1;
  device: string;
  acq: string;
  tld?: string;
  madeAt: string;
  isMadeUp: boolean;
  coldDays: number;
  /** The newest first. Those that are `isCurrent` bear on the latest snapshot or its churn. */
  warnings: { day: string; text: string; isCurrent: boolean }[];
  /** Columns that the listing lacks. */
  missing: string[];
  /** Whether files are known to be missing from the snapshot. */
  isPartial: boolean;
  /** What was left out on purpose, what plans have moved since, and what else bears on the figures. */
  notes: string[];
  /** Set if the mount does not record reads. */
  coldWarning?: string;
  growth?: Growth;
  /** Of the device, or of the tld. */
  forecast: Forecast;
  /** The quota that fills first. */
  firstQuota?: Forecast;
  quotas?: Quotas;
  /** GPFS's other limits: on inodes, and of users, groups and the filesets that are no tlds. */
  otherQuotas?: Quotas;
  trend: TrendPoint[];
  churn: ChurnDay[];
  /** The busiest tlds, each with a total for each period of `churn`. */
  activity: { name: string; totals: number[] }[];
  growers: Grower[];
  tlds: TldLine[];
  tldCount: number;
  ageLabels: string[];
  sizeLabels: string[];
  plan?: PlanView;
  scrub?: ScrubView;
}
