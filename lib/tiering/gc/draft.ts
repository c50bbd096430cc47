// Makes a plan of the objects that nothing needs.
import type { DuckDbLimits } from '../../base/duckdb.js';
import { counted } from '../../base/text/units.js';
import { chooseGarbage } from '../../mover/gc/choose.js';
import type { Garbage, GcScope } from '../../mover/gc/garbage.js';
import type { Context } from '../../site/context.js';
import { requireSnapshot } from '../../store/snapshot/catalog.js';
import { requireMasterFile, siteConfigFile } from '../movers/choose.js';
import { allowedConfig } from '../movers/pool-options.js';
import { digestOf, writeBatchEnds } from '../plan/contents.js';
import { approvalBy } from '../plan/decide.js';
import { endLostPlans, PLAN_FILES, planPath } from '../plan/store.js';
import type { TierPlan } from '../plan/types.js';
import { tieringSettings } from '../settings.js';
import { writeGarbageList } from './list.js';
import { DEFAULT_GRACE_DAYS, type GcRequest } from './request.js';
import { GarbageSelection } from './selection.js';

const MAX_WARNINGS = 20;

/** Only `--yes` approves it at once: the site's `auto_approve` was given for moves, which can be undone. */
export async function draftGcPlan(
  context: Context,
  id: string,
  { workflowId, input }: GcRequest,
  options: { limits: DuckDbLimits; signal?: AbortSignal },
): Promise<TierPlan> {
  const { data } = context;
  const { device, graceDays = DEFAULT_GRACE_DAYS } = input;
  const settings = tieringSettings(context.site);
  const snapshot = requireSnapshot(data, device);
  const configFile = input.configFile ? allowedConfig(context, input.configFile) : siteConfigFile(context);
  requireMasterFile(context, configFile);
  const scope: GcScope = { device, graceMs: graceDays * 86_400_000, configFile };
  const selection = new GarbageSelection(input.maxFiles ?? settings.max_files, input.maxBytes ?? settings.max_bytes);
  const warnings = new Set<string>();
  const warn = (message: string): void => void (warnings.size < MAX_WARNINGS && warnings.add(message));
  const { notes } = await writeGarbageList(planPath(data, id, PLAN_FILES.list), (add) => {
    const onGarbage = (garbage: Garbage): void => void (selection.take(garbage) && add(garbage));
    return chooseGarbage(context, scope, { ...options, warn, onGarbage });
  });
  await writeBatchEnds(data, id, selection.batches);
  const terms = { rules: {}, gc: scope, maxErrorPercent: input.maxErrorPercent ?? settings.max_error_percent };
  const plan: TierPlan = {
    version: 1,
    kind: 'gc',
    id,
    workflowId,
    device,
    acq: snapshot.acq,
    snapshot: snapshot.id,
    policy: 'gc',
    mover: 'built-in mover',
    state: 'waiting',
    createdAt: new Date().toISOString(),
    expiresAt: new Date(Date.now() + (input.approvalHours ?? settings.approval_hours) * 3_600_000).toISOString(),
    ...selection.figures(),
    notes: [`The grace time is ${counted(graceDays, 'day')}.`, ...notes],
    warnings: [...warnings],
    terms,
    digest: await digestOf(data, { id, device, terms }),
  };
  await endLostPlans(data, workflowId);
  if (plan.files === 0) return { ...plan, state: 'done' };
  return input.yes ? { ...plan, state: 'approved', approval: approvalBy('--yes', plan.digest) } : plan;
}
