import { z } from 'zod';
import { describeError } from '../base/errors.js';
import { parseSize } from '../base/text/units.js';

export const absolutePath = z.string().regex(/^\/[^\0]*$/, 'must be an absolute path');

/** A number of bytes, or text such as "2G". */
export const size = z.union([z.number().int().nonnegative(), z.string()]).transform((value, context): number => {
  try {
    return parseSize(String(value));
  } catch (error) {
    context.addIssue({ code: 'custom', message: describeError(error) });
    return z.NEVER;
  }
});
