import { InputError } from '../../base/errors.js';
import { isWithin } from '../../site/grants.js';
import type { MountFacts } from '../../store/snapshot/scan-report.js';
import type { PolicyJob } from './job.js';

/** Fails if the file system that held the job's directory at the last scan has gone, and shows what lay under it. */
export function requireMount({ path, lastMount }: Pick<PolicyJob, 'path' | 'lastMount'>, mount?: MountFacts): void {
  if (!lastMount || !mount || isWithin(mount.point, lastMount.point)) return;
  const { point, source, type } = lastMount;
  const subject = point === path ? path : `${point}, which holds ${path},`;
  throw new InputError(
    `${subject} was a mount point at the last scan (${source}, ${type}), and is not mounted now. No snapshot was made. Mount it, or pass --allow-unmounted if it has gone for good.`,
  );
}
