// The site file's keys for Slurm.
import { z } from 'zod';
import { describeError } from '../../base/errors.js';
import { absolutePath } from '../fields.js';
import { parseMemory, parsePartitions, parseSlurmName, parseTimeLimit } from './slurm-resources.js';

/** Text that `parse` accepts. */
export function parsedBy<T>(parse: (text: string) => T): z.ZodType<T, string> {
  return z.string().transform((text, context): T => {
    try {
      return parse(text);
    } catch (error) {
      context.addIssue({ code: 'custom', message: describeError(error).replace(/^It |\.$/g, '') });
      return z.NEVER;
    }
  });
}

export const count = z.number().int().min(1).max(100_000);
export const partitions = parsedBy(parsePartitions);
export const timeLimit = parsedBy(parseTimeLimit);
export const memory = parsedBy(parseMemory);

const name = parsedBy(parseSlurmName);
const partitionList = z.preprocess((value) => (Array.isArray(value) ? value.join(',') : value), partitions);

/** What `[slurm]`, a device and a schedule can each say about a scan's job. */
export const scanJobKeys = {
  nodes: count.optional(),
  cores: count.optional(),
  partition: partitionList.optional(),
  time: timeLimit.optional(),
  mem_per_cpu: memory.optional(),
};

const workerJob = z.strictObject({
  /** How many jobs a run may keep in the queue. */
  jobs: count.max(100).optional(),
  cores: count.optional(),
  gpus: count.optional(),
  mem: memory.optional(),
  partition: partitionList.optional(),
  time: timeLimit.optional(),
  idle_seconds: z.number().positive().optional(),
});

export const slurmSection = z.strictObject({
  enabled: z.boolean().optional(),
  bin: absolutePath.optional(),
  conf: absolutePath.optional(),
  ...scanJobKeys,
  account: name.optional(),
  qos: name.optional(),
  reservation: name.optional(),
  /** How long a job's marker may take to show on a shared file system. */
  grace_seconds: z.number().nonnegative().optional(),
  /** A table here lets runs start that pool's workers as jobs. */
  workers: z.strictObject({ cpu: workerJob.optional(), gpu: workerJob.optional() }).optional(),
});

export type SlurmSettings = z.output<typeof slurmSection>;
export type ScanJobKeys = Pick<SlurmSettings, keyof typeof scanJobKeys>;
