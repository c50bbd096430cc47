import type { ScanReport } from '../../store/snapshot/scan-report.js';
import type { Usage } from '../../store/usage/usage.js';
import type { ChurnCounts } from '../churn/counts.js';
import type { TierOfRun } from './tier-summary.js';

/** Churn summed over all tlds. Counts are decimal text. */
export interface ChurnSummary extends ChurnCounts<string> {
  log_dt: string;
  prior_log_dt: string;
}

/** What a finished run returns. */
export interface RunSummary {
  device: string;
  acq: string;
  /** Rows that are not directories. */
  files: number;
  directories: number;
  /** The sum of all rows' sizes, as decimal text. */
  bytes: string;
  /** The size as `du` gives it: no directories, and a file with several names once. */
  usage?: Usage;
  tlds: number;
  /** Null for a device's first snapshot, which has nothing to compare with. */
  churn: ChurnSummary | null;
  /** Set if the run replaced a snapshot of the same day. */
  sinceReplaced?: ChurnSummary;
  /** Set if a later snapshot existed, whose churn is now counted from this one. */
  corrected?: ChurnSummary;
  /** The number of snapshots that the site's retention rule removed, if there is a rule. */
  pruned?: number;
  /** Set if the run was asked to tier. */
  tier?: TierOfRun;
  badLines: number;
  repeatedPaths: number;
  unusualTimes: number;
  scan?: ScanReport;
  /** Whether files are known to be missing from the snapshot. */
  isPartial: boolean;
  /** Set if GPFS's quotas were wanted and could not be read. */
  lacksQuotas?: boolean;
  warnings: string[];
  /** What was left out on purpose. Absent if nothing was. */
  notes?: string[];
  /** What `[notify]` is told: the snapshot is incomplete, most files are gone, or stubs are damaged. Absent if all is well. */
  alerts?: string[];
  /** The time that each stage took, up to publishing. */
  seconds?: Record<string, number>;
  /** Which driver or built-in served each need. */
  used: Record<string, string>;
  paths: {
    hive: string;
    churnDb: string;
    listing: string;
    flat?: string;
    badLines?: string;
    report?: string;
    /** The commands add this stable path, if the run's report is the device's newest. */
    newestReport?: string;
  };
}
