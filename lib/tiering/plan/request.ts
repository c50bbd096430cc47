// Turns the input of `tier` into a request in the data directory, if the site or a command allowed it.
import { z } from 'zod';
import { InputError } from '../../base/errors.js';
import { isDate } from '../../base/text/dates.js';
import { type LifecycleInput, parseInput } from '../../pipeline/run/input.js';
import type { Context } from '../../site/context.js';
import { DEVICE_NAME, DEVICE_NAME_RULE } from '../../site/device-name.js';
import { requireDevice } from '../../site/devices.js';
import { absolutePath } from '../../site/fields.js';
import { type Grant, hasGrant, recordGrant, revokeGrant } from '../../site/grants.js';
import { resolvePolicy } from '../../site/policies.js';
import type { Site } from '../../site/schema.js';
import { tierCaps, tierOptions } from '../../site/sections/run-keys.js';
import { findRequest, saveRequest } from './stored-request.js';

const tierInput = tierOptions.extend({
  device: z.string().regex(DEVICE_NAME, DEVICE_NAME_RULE),
  policy: absolutePath,
  acq: z.string().refine(isDate, 'must be a date as YYYY-MM-DD').optional(),
});

const carryOnInput = z.strictObject({ plan: z.string().regex(/^[0-9a-f]{12}$/, 'must be 12 hex digits') });

export type TierInput = z.input<typeof tierInput>;

export interface TierRequest {
  version: 1;
  kind?: undefined;
  workflowId: string;
  input: TierInput;
  /** Whether it came from the owner of the data directory. */
  isRecorded: boolean;
}

/** The id of the plan, if the input only asks to go on with one. */
export function planToCarryOn(given: unknown): string | undefined {
  return typeof given === 'object' && given && 'plan' in given ? parseInput(carryOnInput, given).plan : undefined;
}

/** The schema gives the keys in one order. A run that tiers learns its day only later, so that is left out. */
function grantOf(input: TierInput): Grant {
  return ['tier', JSON.stringify({ ...parseInput(tierInput, input), acq: undefined })];
}

/** Records that the owner of the data directory asks for exactly this. It is good for one plan. */
export function allowTier(context: Context, given: TierInput): TierInput {
  const input = parseInput(tierInput, { ...given, policy: resolvePolicy(given.policy) });
  requireDevice(context, input.device);
  recordGrant(context.data, grantOf(input));
  return input;
}

/** As `allowTier`, for what a run will ask for once it has its snapshot. */
export function allowTierOfRun(context: Context, input: LifecycleInput): LifecycleInput {
  const { device, tier, tierOptions: options } = input;
  return tier ? { ...input, tier: allowTier(context, { ...options, device, policy: tier }).policy } : input;
}

export function withdrawTier(data: string, input: TierInput): void {
  revokeGrant(data, grantOf(input));
}

export function openRequest(context: Context, id: string, workflowId: string, given: unknown): TierInput {
  const { data } = context;
  const input = parseInput(tierInput, given);
  if (!findRequest(data, id)) {
    requireDevice(context, input.device);
    const isRecorded = hasGrant(data, grantOf(input));
    if (!isRecorded) checkOpenToAll(context, input);
    saveRequest(data, id, { version: 1, workflowId, input, isRecorded });
  }
  withdrawTier(data, input);
  return input;
}

/** The policies that the site file names for this device, and those that it allows on any. */
export function sitePolicies(site: Site, device: string): Record<'own' | 'shared', string[]> {
  const schedules = Object.values(site.schedules ?? {}).filter((each) => each.device === device);
  const own = [site.devices[device], ...schedules].flatMap((each) => each?.tier ?? []);
  return { own, shared: site.tiering?.policies ?? [] };
}

function checkOpenToAll({ site }: Context, { device, policy, acq: _, ...options }: TierInput): void {
  const { own, shared } = sitePolicies(site, device);
  if (![...own, ...shared].includes(policy)) {
    throw new InputError(
      `${policy} is not allowed to tier the device "${device}". Use \`ilm tier\`, or name it in tiering.policies in the site file.`,
    );
  }
  const [reserved] =
    Object.entries(options).find(
      ([key, value]) => value !== undefined && value !== false && !(key in tierCaps.shape),
    ) ?? [];
  if (reserved) {
    throw new InputError(
      `"${reserved}" counts only from the owner of the data directory. Leave it out, or use \`ilm tier\`.`,
    );
  }
}
