import { InputError } from '../../base/errors.js';
import type { Site } from '../../site/schema.js';
import type { Exclusions } from '../../store/snapshot/coverage.js';
import type { LifecycleInput } from './input.js';

type Input = Pick<LifecycleInput, 'device' | 'exclude' | 'withSnapshotFolders' | 'snapshotFolder' | 'action'>;

/** A Slurm job gets them on its command line. */
const MAX_GLOB_BYTES = 16 << 10;

/** mmapplypolicy would act on the excluded files all the same. */
export function checkExclusions({ action, exclude }: Input): void {
  if (action === 'yes' && exclude?.length)
    throw new InputError('--exclude does not go with -I yes. To spare files, give the policy an EXCLUDE rule.');
}

export function snapshotFolderOf(site: Site, input: Pick<Input, 'device' | 'snapshotFolder'>): string | undefined {
  return input.snapshotFolder ?? site.devices[input.device]?.snapshot_folder ?? site.scan?.snapshot_folder;
}

/** The site's, the device's and the run's own. Only a policy's rules decide what it acts on. */
export function exclusionsFor(site: Site, input: Input, under: string): Exclusions {
  checkExclusions(input);
  const device = site.devices[input.device];
  const withFolders = input.withSnapshotFolders ?? device?.with_snapshot_folders ?? site.scan?.with_snapshot_folders;
  const renamed = withFolders ? undefined : snapshotFolderOf(site, input);
  const given = input.action === 'yes' ? [] : [site.scan?.exclude, device?.exclude, input.exclude, renamed];
  const globs = [...new Set(given.flatMap((some) => some ?? []))].sort();
  if (Buffer.byteLength(globs.join('')) > MAX_GLOB_BYTES)
    throw new InputError(`The exclusions of ${input.device} are longer than 16 KiB in all. Use fewer and wider globs.`);
  return { under, globs, snapshotFolders: !withFolders };
}
