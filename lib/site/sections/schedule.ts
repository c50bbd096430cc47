// The site file's keys for schedules and notification.

import { z } from 'zod';
import { absolutePath } from '../fields.js';
import { ACTIONS, parsePrefix } from '../policies.js';
import { parseCron } from './cron.js';
import { tierScheduleKeys } from './run-keys.js';
import { parsedBy, scanJobKeys } from './slurm.js';

function isTimeZone(timeZone: string): boolean {
  try {
    new Intl.DateTimeFormat('en', { timeZone });
    return true;
  } catch {
    return false;
  }
}

export const timeZone = z.string().refine(isTimeZone, 'must be an IANA time zone, such as "Europe/Zurich"');
export const cronText = parsedBy(parseCron);
export const hours = z.number().positive().max(8760);

/** What a device and a schedule can both say about their runs. */
export const runKeys = {
  with_dirs: z.boolean().optional(),
  policy: absolutePath.optional(),
  slurm: z.strictObject(scanJobKeys).optional(),
  timezone: timeZone.optional(),
  /** A start that Temporal missed by more than this is left out. */
  catch_up_hours: hours.optional(),
  /** A scheduled run that takes longer fails, since it would hold back all later ones. */
  max_hours: hours.optional(),
  ...tierScheduleKeys,
};

export const scheduleSection = z.strictObject({
  device: z.string(),
  cron: cronText,
  ...runKeys,
  action: z.enum(ACTIONS).optional(),
  snapshot: z.boolean().optional(),
  outdir: absolutePath.optional(),
  prefix: parsedBy(parsePrefix).optional(),
});

const program = z
  .string({ error: 'must name a program' })
  .regex(
    /^\/[^\0]*$/,
    'must be the absolute path of a program. No shell runs it, so give arguments in a list: ["/usr/bin/logger", "-t", "ilm"]',
  );

export const notifySection = z.strictObject({
  command: z
    .preprocess((value) => (typeof value === 'string' ? [value] : value), z.tuple([program], z.string()))
    .optional(),
  webhook: z.url({ protocol: /^https?$/, error: 'must be an http or https address' }).optional(),
  /** The share of a quota that is worth a notice, and how many days ahead to look for it. */
  quota_percent: z
    .number()
    .min(0)
    .max(100)
    .refine((percent) => percent === 0 || percent >= 1, 'must be a percentage, such as 90')
    .optional(),
  quota_days: z.number().int().min(0).max(3650).optional(),
});

export type ScheduleSettings = z.output<typeof scheduleSection>;
export type NotifySettings = z.output<typeof notifySection>;
