import { InputError } from '../../base/errors.js';
import type { Site } from '../../site/schema.js';
import type { Exclusions } from '../../store/snapshot/coverage.js';
import type { LifecycleInput } from './input.js';

type Input = Pick<LifecycleInput, 'device' | 'exclude' | 'withSnapshotFolders' | 'action'>;

/** A Slurm job gets them on its command line. */
const MAX_GLOB_BYTES = 16 << 10;

/** mmapplypolicy would act on the excluded files all the same. */
export function checkExclusions({ action, exclude }: Input): void {
  if (action === 'yes' && exclude?.length)
    throw new InputError('--exclude does not go with -I yes. To spare files, give the policy an EXCLUDE rule.');
}

/** The site's, the device's and the run's own. Only a policy's rules decide what it acts on. */
export function exclusionsFor(site: Site, input: Input, under: string): Exclusions {
  checkExclusions(input);
  const device = site.devices[input.device];
  const given = input.action === 'yes' ? [] : [site.scan?.exclude, device?.exclude, input.exclude];
  const globs = [...new Set(given.flatMap((some) => some ?? []))].sort();
  if (Buffer.byteLength(globs.join('')) > MAX_GLOB_BYTES)
    throw new InputError(`The exclusions of ${input.device} are longer than 16 KiB in all. Use fewer and wider globs.`);
  const withFolders = input.withSnapshotFolders ?? device?.with_snapshot_folders ?? site.scan?.with_snapshot_folders;
  return { under, globs, snapshotFolders: !withFolders };
}
