// Turns the input of `gc` into a request in the data directory. Only that directory's owner can ask for one.
import { z } from 'zod';
import { InputError } from '../../base/errors.js';
import { parseInput } from '../../pipeline/run/input.js';
import type { Context } from '../../site/context.js';
import { DEVICE_NAME, DEVICE_NAME_RULE } from '../../site/device-name.js';
import { requireDevice } from '../../site/devices.js';
import { absolutePath } from '../../site/fields.js';
import { type Grant, hasGrant, recordGrant, revokeGrant } from '../../site/grants.js';
import { tierOptions } from '../../site/sections/run-keys.js';
import { findRequest, saveRequest } from '../plan/stored-request.js';

export const DEFAULT_GRACE_DAYS = 90;

const gcInput = tierOptions
  .pick({ yes: true, maxFiles: true, maxBytes: true, maxErrorPercent: true, approvalHours: true })
  .extend({
    device: z.string().regex(DEVICE_NAME, DEVICE_NAME_RULE),
    graceDays: z.number().min(0).max(365_250).optional(),
    configFile: absolutePath.optional(),
  });

export type GcInput = z.input<typeof gcInput>;

export interface GcRequest {
  version: 1;
  kind: 'gc';
  workflowId: string;
  input: GcInput;
}

const grantOf = (input: GcInput): Grant => ['gc', JSON.stringify(parseInput(gcInput, input))];

/** Records that the owner of the data directory asks for exactly this. It is good for one plan. */
export function allowGc(context: Context, given: GcInput): GcInput {
  const input = parseInput(gcInput, given);
  requireDevice(context, input.device);
  recordGrant(context.data, grantOf(input));
  return input;
}

export function withdrawGc(data: string, input: GcInput): void {
  revokeGrant(data, grantOf(input));
}

export function openGcRequest({ data }: Context, id: string, workflowId: string, given: unknown): GcInput {
  const input = parseInput(gcInput, given);
  if (!findRequest(data, id)) {
    if (!hasGrant(data, grantOf(input)))
      throw new InputError('Only the owner of the data directory can have deletions planned. Use `ilm gc`.');
    saveRequest(data, id, { version: 1, kind: 'gc', workflowId, input });
  }
  withdrawGc(data, input);
  return input;
}
