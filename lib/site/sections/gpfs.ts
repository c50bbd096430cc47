import { z } from 'zod';
import { absolutePath } from '../fields.js';

export const gpfsSection = z.strictObject({
  enabled: z.boolean().optional(),
  bin: absolutePath.optional(),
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

export type GpfsSettings = z.output<typeof gpfsSection>;
