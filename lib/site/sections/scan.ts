import { z } from 'zod';
import { checkPathGlob } from '../../base/text/glob.js';
import { parsedBy } from './slurm.js';

const MAX_GLOBS = 200;

export const excludeGlobs = z.array(parsedBy(checkPathGlob)).max(MAX_GLOBS);

/** Keys of `[scan]`, and of each device. A device's globs are added to the site's. */
export const scanKeys = {
  exclude: excludeGlobs.optional(),
  /** Whether `.snapshots`, `.snapshot` and `.zfs` count as live data. */
  with_snapshot_folders: z.boolean().optional(),
};

export const scanSection = z.strictObject(scanKeys);
