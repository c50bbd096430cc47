import { z } from 'zod';
import { absolutePath, size } from '../fields.js';
import { cronText, hours, timeZone } from './schedule.js';

export const percent = z.number().positive().max(100);

export const scrubSection = z.strictObject({
  /** When every copy is checked by size and tag. */
  schedule: cronText.optional(),
  /** When `content_sample` percent of the files are checked by content. */
  content_schedule: cronText.optional(),
  content_sample: percent.optional(),
  timezone: timeZone.optional(),
  catch_up_hours: hours.optional(),
  /** A workflow stops after this long, and the next one starts with what it left. */
  max_hours: hours.optional(),
  paths: z.array(absolutePath).optional(),
  repair: z.boolean().optional(),
  thaw: z.boolean().optional(),
  max_rate: size.refine((rate) => rate > 0, 'must be more than 0').optional(),
  spool_dir: absolutePath.optional(),
});
