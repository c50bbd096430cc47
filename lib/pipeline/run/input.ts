// What the workflows `ingest` and `lifecycle` take. It comes from outside, so workers check all of it.

import { z } from 'zod';
import { InputError } from '../../base/errors.js';
import { isDate } from '../../base/text/dates.js';
import { ESCAPINGS } from '../../inventory/listing/escaping.js';
import { DEVICE_NAME, DEVICE_NAME_RULE } from '../../site/device-name.js';
import { absolutePath } from '../../site/fields.js';
import { ACTIONS, parsePrefix } from '../../site/policies.js';
import { tierRunKeys } from '../../site/sections/run-keys.js';
import { excludeGlobs, folderName } from '../../site/sections/scan.js';
import { hours } from '../../site/sections/schedule.js';
import { count, memory, parsedBy, partitions, timeLimit } from '../../site/sections/slurm.js';
import { quotaKeys } from '../quotas/request.js';

const snapshotInput = z.strictObject({
  device: z.string().regex(DEVICE_NAME, DEVICE_NAME_RULE),
  acq: z.string().refine(isDate, 'must be a date as YYYY-MM-DD').optional(),
  roots: z.array(absolutePath.max(4096)).max(1000).optional(),
  chunkLines: z.number().int().positive().optional(),
  allowEmpty: z.boolean().optional(),
  exclude: excludeGlobs.optional(),
  withSnapshotFolders: z.boolean().optional(),
  snapshotFolder: folderName.optional(),
  /** Lets an incomplete snapshot take the place of a whole one of the same day. */
  replaceWhole: z.boolean().optional(),
  keepFlat: z.boolean().optional(),
  report: z.boolean().optional(),
  ...quotaKeys,
});

export const ingestInput = snapshotInput.extend({
  listing: absolutePath,
  policy: absolutePath.optional(),
  escape: z.enum(ESCAPINGS).optional(),
  maxBadLines: z.number().int().nonnegative().optional(),
});

export const lifecycleInput = snapshotInput.extend({
  withDirs: z.boolean().optional(),
  /** A snapshot folder to scan in place of the device's directory. */
  view: absolutePath.optional(),
  /** Scan although the file system that held the directory is no longer mounted. */
  allowUnmounted: z.boolean().optional(),
  /** These two override detection. */
  slurm: z.boolean().optional(),
  gpfs: z.boolean().optional(),
  resources: z
    .strictObject({ nodes: count, cores: count, partition: partitions, time: timeLimit, memPerCpu: memory })
    .partial()
    .optional(),
  policy: absolutePath.optional(),
  action: z.enum(ACTIONS).optional(),
  /** False leaves the policy's lists in `raw/`, and goes no further. */
  snapshot: z.boolean().optional(),
  outdir: absolutePath.optional(),
  prefix: parsedBy(parsePrefix).optional(),
  /** The run fails if it takes longer. */
  maxHours: hours.optional(),
  ...tierRunKeys,
});

export type SnapshotInput = z.input<typeof snapshotInput>;
export type IngestInput = z.input<typeof ingestInput>;
export type LifecycleInput = z.input<typeof lifecycleInput>;

export function parseInput<Schema extends z.ZodType>(schema: Schema, input: unknown): z.output<Schema> {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  const problems = result.error.issues.slice(0, 5).map(({ path, message }) => [...path, message].join(': '));
  throw new InputError(`The workflow's input is not valid: ${problems.join('; ').slice(0, 1000)}.`);
}
