import { z } from 'zod';
import { checkPathGlob } from '../../base/text/glob.js';
import { parsedBy } from './slurm.js';

const MAX_GLOBS = 200;

export const excludeGlobs = z.array(parsedBy(checkPathGlob)).max(MAX_GLOBS);

export const folderName = z
  .string()
  .regex(/^(?!\.\.?$)[\w.@#~+-]{1,255}$/, 'must be the name of a folder, such as ".snaps", and no path');

/** Keys of `[scan]`, and of each device. A device's globs are added to the site's. */
export const scanKeys = {
  exclude: excludeGlobs.optional(),
  /** Whether `.snapshots`, `.snapshot` and `.zfs` count as live data. */
  with_snapshot_folders: z.boolean().optional(),
  /** What the file system calls its folder of snapshots, if that is none of those. */
  snapshot_folder: folderName.optional(),
};

export const scanSection = z.strictObject(scanKeys);
