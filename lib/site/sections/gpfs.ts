import { z } from 'zod';
import { absolutePath } from '../fields.js';

export const gpfsSection = z.strictObject({
  enabled: z.boolean().optional(),
  bin: absolutePath.optional(),
  /** Whether a user other than root runs GPFS's administration commands through `sudo -n`. */
  sudo: z.boolean().optional(),
  global_work_dir: absolutePath.optional(),
  local_work_dir: absolutePath.optional(),
  /** Turns Slurm's name for a node into GPFS's. */
  node_suffix: z
    .string()
    .regex(/^[\w.-]+$/, 'must be the end of a host name, such as "-ib"')
    .optional(),
  /** Further arguments of mmapplypolicy. */
  options: z
    .array(
      z
        .string()
        .refine((word) => !/^-[eq]*[ILPNfgsr]/.test(word), 'must leave -I, -L, -P, -N, -f, -g, -s and -r to ilm'),
    )
    .optional(),
});

/** Keys of each device. */
export const deviceGpfsKeys = {
  /** GPFS's name for the file system that holds it. */
  gpfs_device: z
    .string()
    .regex(/^\w[\w.-]*$/, 'must be the name of a GPFS file system, such as "fs1"')
    .optional(),
  /** Whether a run makes a GPFS snapshot, and scans that. */
  gpfs_snapshot: z.boolean().optional(),
};

export type GpfsSettings = z.output<typeof gpfsSection>;
