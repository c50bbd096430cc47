import { z } from 'zod';
import { absolutePath } from '../fields.js';
import { shippedPolicy } from '../policies.js';

/** In the site file, a shipped policy may go by its name. */
export const sitePolicy = z
  .string()
  .transform((given) => shippedPolicy(given) ?? given)
  .pipe(absolutePath);

const count = z.number().int().positive();

/** Anyone may set these, and they then only lower the site's. */
export const tierCaps = z.strictObject({
  maxFiles: count.optional(),
  maxBytes: count.optional(),
  /** Bytes a second. */
  maxRate: count.optional(),
});

/** What goes beyond the caps counts only if the owner of the data directory has recorded the request. */
export const tierOptions = tierCaps.extend({
  yes: z.boolean().optional(),
  macros: z.record(z.string().regex(/^[A-Za-z_]\w*$/), z.string().max(65_536)).optional(),
  poolSizes: z.record(z.string(), z.number().positive()).optional(),
  maxErrorPercent: z.number().min(0).max(100).optional(),
  approvalHours: z.number().positive().max(8760).optional(),
  unwatchedStubs: z.boolean().optional(),
});

export type TierOptions = z.input<typeof tierOptions>;

/** What a device or a schedule in the site file, and the input of `lifecycle`, may say about tiering. */
export const tierScheduleKeys = { tier: sitePolicy.optional() };
export const tierRunKeys = { tier: absolutePath.optional(), tierOptions: tierOptions.optional() };
