import { z } from 'zod';
import { absolutePath, size } from '../fields.js';

const count = (least: number): z.ZodOptional<z.ZodNumber> => z.number().int().min(least).max(365_000).optional();
const limit = size.refine((bytes) => bytes > 0, 'must be more than 0');

/** lib/results/prune/rule.ts explains these. */
const retention = z
  .strictObject({
    daily: count(1),
    weekly: count(1),
    monthly: count(1),
    chunk_days: count(0),
    listing_days: count(1),
    report_days: count(1),
  })
  .optional();

/** Keys of the site file, and of each device in it, that concern reports and retention. */
export const resultKeys = { retention, report: z.strictObject({ cold_days: count(1) }).optional() };

export const deviceResultKeys = {
  /** Takes the place of the site's rule. */
  retention,
  capacity: limit.optional(),
  /** By tld. */
  quotas: z.record(z.string(), limit).optional(),
  default_quota: limit.optional(),
  /** Whether scans ask GPFS for its quotas. */
  read_quotas: z.boolean().optional(),
  /** Saved output of `mmrepquota -Y`, and of `mmlsfileset -Y`. */
  quota_file: absolutePath.optional(),
  fileset_file: absolutePath.optional(),
};
