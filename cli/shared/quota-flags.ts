import { resolve } from 'node:path';
import type { Command } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import type { QuotaRequest } from '../../lib/pipeline/quotas/request.js';
import { repeated } from './command.js';

export interface QuotaFlags {
  quotas?: string[];
  filesets?: string[];
  skipQuotas?: boolean;
}

export function addQuotaFlags(command: Command): Command {
  return command
    .option('--quotas <file>', 'saved output of mmrepquota -Y; may be repeated', repeated)
    .option('--filesets <file>', 'saved output of mmlsfileset -Y, which maps filesets to tlds', repeated)
    .option('--skip-quotas', 'read no quotas');
}

export function quotaInput({ quotas, filesets, skipQuotas }: QuotaFlags): QuotaRequest {
  if (skipQuotas && (quotas || filesets))
    throw new InputError('--skip-quotas cannot go with --quotas or --filesets. Leave one out.');
  return {
    quotas: skipQuotas ? false : undefined,
    quotaFiles: quotas?.map((path) => resolve(path)),
    filesetFiles: filesets?.map((path) => resolve(path)),
  };
}
