import { z } from 'zod';
import { absolutePath, size } from '../fields.js';
import { sitePolicy } from './run-keys.js';

const count = z.number().int().positive();
const hours = z.number().positive().max(8760);

export const tieringSection = z.strictObject({
  ngenea_conf: absolutePath.optional(),
  /** Further master files, which a policy may name in its OPTS. */
  other_confs: z.array(absolutePath).optional(),
  unwatched_stubs: z.boolean().optional(),
  /** Trees on network file systems that, the admin states, one machine alone uses. */
  single_machine_trees: z.array(absolutePath).optional(),
  mover: z.enum(['ngenea', 'built-in']).optional(),
  ngenea_bin: absolutePath.optional(),
  /** What anyone who reaches Temporal may have planned, on any device. */
  policies: z.array(sitePolicy).optional(),
  auto_approve: z.strictObject({ files: count, bytes: size }).optional(),
  approval_hours: hours.optional(),
  max_files: count.optional(),
  max_bytes: size.optional(),
  max_rate: size.refine((rate) => rate > 0, 'must be more than 0').optional(),
  max_error_percent: z.number().min(0).max(100).optional(),
  batch_files: count.max(100_000).optional(),
  parallel_batches: count.max(128).optional(),
  retries: z.number().int().min(0).max(8).optional(),
  restore_retry_seconds: z.number().min(1).max(86_400).optional(),
  restore_hours: hours.optional(),
  target_wait_hours: hours.optional(),
  recent_recall_days: z.number().int().min(0).max(3650).optional(),
});

export type TieringSection = z.output<typeof tieringSection>;
