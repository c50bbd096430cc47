// A gauge is one limit that can fill: the blocks or the inodes of a quota, or a fileset's inode space.
import { printable } from '../../base/text/names.js';
import type { Allowance, Quota } from '../../store/quotas/reading.js';

export type Measure = 'kib' | 'inodes' | 'inodeSpace';

export interface Gauge {
  /** Starts with the quota's kind. It is the same on every day, whatever becomes of names and junctions. */
  key: string;
  quota: Quota;
  measure: Measure;
  /** These are bytes, or inodes. */
  used: number;
  limit: number;
  /** Set if it lies above `limit`. */
  hard?: number;
  grace?: string;
}

export const MEASURES: Measure[] = ['kib', 'inodes', 'inodeSpace'];

export function keyOf({ kind, id, fileset = '' }: Quota, measure: Measure): string {
  return `${kind}:${measure}:${id}:${kind === 'fileset' ? '' : fileset}`;
}

export function usedOf(quota: Quota, measure: Measure): number | undefined {
  const allowance = quota[measure];
  return allowance && Math.max(0, allowance.used) * unitOf(measure);
}

/** The limit that is met first: the soft one, unless there is none. */
export function limitOf({ soft, hard }: Allowance): number | undefined {
  return soft && hard ? Math.min(soft, hard) : (soft ?? hard);
}

export function gaugesOf(quota: Quota): Gauge[] {
  if (quota.place === 'outside') return [];
  return MEASURES.flatMap((measure) => {
    const allowance = quota[measure];
    const limit = allowance && limitOf(allowance);
    if (!allowance || !limit || (measure === 'inodeSpace' && isBoundByQuota(quota))) return [];
    const { hard = 0, grace } = allowance;
    return {
      key: keyOf(quota, measure),
      quota,
      measure,
      used: usedOf(quota, measure) ?? 0,
      limit: limit * unitOf(measure),
      hard: hard > limit ? hard * unitOf(measure) : undefined,
      grace,
    };
  });
}

/** "user ana in labs". A fileset that is a tld goes by that tld's name. */
export function holderOf({ kind, name, fileset, place, tld }: Quota): string {
  if (kind !== 'fileset') return printable(`${kind} ${name}${fileset === undefined ? '' : ` in ${fileset}`}`);
  if (place === 'tld') return printable(tld === name ? name : `${tld} (fileset ${name})`);
  return printable(`fileset ${name}${place === 'below' ? ` in ${tld}` : place === 'unlinked' ? ' (unlinked)' : ''}`);
}

const unitOf = (measure: Measure): number => (measure === 'kib' ? 1024 : 1);

/** An inode space that the fileset has to itself says nothing new if its own quota is the tighter. */
function isBoundByQuota({ inodes, inodeSpace }: Quota): boolean {
  return inodeSpace?.used === inodes.used && (limitOf(inodes) ?? Number.POSITIVE_INFINITY) <= (inodeSpace.hard ?? 0);
}
