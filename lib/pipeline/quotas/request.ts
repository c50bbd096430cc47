// What a workflow's input may say of quotas, and the permission to read the files that it names.
import { z } from 'zod';
import type { Context } from '../../site/context.js';
import { absolutePath } from '../../site/fields.js';
import { recordGrant } from '../../site/grants.js';

const savedOutput = z.array(absolutePath.max(4096)).max(100).optional();

export const quotaKeys = {
  /** False reads none. */
  quotas: z.boolean().optional(),
  /** Saved output of `mmrepquota -Y`, and of `mmlsfileset -Y`. */
  quotaFiles: savedOutput,
  filesetFiles: savedOutput,
};

export type QuotaRequest = z.input<z.ZodObject<typeof quotaKeys>>;

export function allowQuotaFiles({ data }: Context, device: string, request: QuotaRequest): void {
  for (const path of [...(request.quotaFiles ?? []), ...(request.filesetFiles ?? [])])
    recordGrant(data, ['quotas', device, path]);
}
