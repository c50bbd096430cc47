import { InputError } from '../../base/errors.js';
import type { Site } from '../../site/schema.js';
import type { Exclusions } from '../../store/snapshot/coverage.js';
import type { LifecycleInput } from './input.js';

type Input = Pick<LifecycleInput, 'device' | 'exclude' | 'withSnapshotFolders' | 'action'>;

/** mmapplypolicy would act on the excluded files all the same. */
export function checkExclusions({ action, exclude }: Input): void {
  if (action === 'yes' && exclude?.length)
    throw new InputError('--exclude does not go with -I yes. To spare files, give the policy an EXCLUDE rule.');
}

/** The site's, the device's and the run's own. Only a policy's rules decide what it acts on. */
export function exclusionsFor(site: Site, input: Input, under: string): Exclusions {
  checkExclusions(input);
  const device = site.devices[input.device];
  const globs = input.action === 'yes' ? [] : [site.scan?.exclude, device?.exclude, input.exclude];
  const withFolders = input.withSnapshotFolders ?? device?.with_snapshot_folders ?? site.scan?.with_snapshot_folders;
  return { under, globs: [...new Set(globs.flatMap((some) => some ?? []))].sort(), snapshotFolders: !withFolders };
}
