import { join } from 'node:path';
import type { Context } from '../../site/context.js';

/** What the site file says about every scrub, by command or by workflow. */
export function siteLimits({ data, site }: Context): { maxRate?: number; spoolDir: string } {
  return {
    maxRate: site.scrub?.max_rate ?? site.tiering?.max_rate,
    spoolDir: site.scrub?.spool_dir ?? join(data, 'scrub'),
  };
}
