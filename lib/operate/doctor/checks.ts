import type { Context } from '../../site/context.js';
import type { Check } from './check.js';
import { checkGpfs, checkSlurm } from './cluster.js';
import { checkCompression } from './compression.js';
import { checkQuotas } from './quotas.js';
import { checkDevices, checkFreeSpace, checkPermissions } from './storage.js';

/** The checks that need no Temporal. */
export const HOST_CHECKS: Check<Context>[] = [
  { name: 'slurm', examine: checkSlurm },
  { name: 'gpfs', examine: checkGpfs },
  { name: 'devices', examine: checkDevices },
  { name: 'quotas', examine: checkQuotas },
  { name: 'free space', examine: checkFreeSpace },
  { name: 'permissions', examine: checkPermissions },
  { name: 'compression', examine: checkCompression },
];
