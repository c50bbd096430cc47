// Makes a plan of the files that a policy chooses.
import { basename } from 'node:path';
import type { DuckDbLimits } from '../../base/duckdb.js';
import { counted } from '../../base/text/units.js';
import { writePlanFile } from '../../policy/plan/plan-file.js';
import { type SnapshotPlan, withPlan } from '../../policy/plan/plan-snapshot.js';
import type { ChosenFile, PlanSummary } from '../../policy/plan/types.js';
import type { Context } from '../../site/context.js';
import { requireSnapshot } from '../../store/snapshot/catalog.js';
import { caveatsOf } from '../../store/snapshot/caveats.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { MOVES } from '../movers/file-mover.js';
import { poolOptions } from '../movers/pool-options.js';
import { describeRefusals, readinessOf } from '../readiness/refusal.js';
import { type TieringSettings, tieringSettings } from '../settings.js';
import { digestOf, writeBatchEnds } from './contents.js';
import { approvalBy } from './decide.js';
import { countRecentRecalls } from './recent-recalls.js';
import { viewpointOf } from './recheck.js';
import type { TierRequest } from './request.js';
import { Selection } from './selection.js';
import { endLostPlans, isOpen, PLAN_FILES, planPath } from './store.js';
import type { PlanTerms, TierPlan } from './types.js';

interface Making {
  context: Context;
  id: string;
  request: TierRequest;
  settings: TieringSettings;
  snapshot: Manifest;
  limits: DuckDbLimits;
}

const OUR_SCRIPTS = /^(mmpolicyExec-(ngenea-hsm|ilm)\b|$)/;
const NEVER_DONE = { delete: 'delete', move: 'move between disk pools', compress: 'compress' } as const;

export async function draftTierPlan(
  context: Context,
  id: string,
  request: TierRequest,
  { limits, signal }: { limits: DuckDbLimits; signal?: AbortSignal },
): Promise<TierPlan> {
  const { device, policy, acq, macros, poolSizes } = request.input;
  const snapshot = requireSnapshot(context.data, device, acq);
  const making = { context, id, request, settings: tieringSettings(context.site), snapshot, limits };
  const asked = { device, policy, acq: snapshot.acq, macros, poolSizes, limits, signal };
  const plan = await withPlan(context, asked, (made) => draft(making, made));
  plan.warnings.push(...(await recentRecallWarning(making, plan)));
  return withVerdict(making, plan);
}

async function draft(making: Making, made: SnapshotPlan): Promise<TierPlan> {
  const { context, id, request, settings, snapshot } = making;
  const { device, policy, approvalHours = settings.approval_hours } = request.input;
  const { summary } = made;
  const terms = termsOf(making, made);
  const selection = await writeLists(making, made, terms);
  const figures = selection.figures(summary);
  const sampled = { device, scan: snapshot.scan, files: selection.sample(), rules: terms.rules };
  const { mover, refusals, warnings } = await readinessOf(context, sampled, request.isRecorded);
  const chosen = MOVES.reduce((sum, action) => sum + (summary.actions[action]?.files ?? 0), 0);
  const inPlace = `The plan leaves out ${counted(selection.inPlace, 'file')} already in the state that the policy asks for.`;
  // Without access times, the mover cannot see that a file was read since the scan either.
  const isBlind = figures.rules.some(({ action }) => action === 'migrate');
  const caveats = new Set([...summary.caveats, ...(isBlind ? caveatsOf(snapshot).coldWarnings : [])]);
  return {
    version: 1,
    id,
    workflowId: request.workflowId,
    device,
    acq: snapshot.acq,
    snapshot: snapshot.id,
    policy,
    mover,
    viewpoint: viewpointOf(context),
    state: refusals.length > 0 ? 'failed' : 'waiting',
    reason: refusals.length > 0 ? describeRefusals(refusals) : undefined,
    createdAt: new Date().toISOString(),
    expiresAt: new Date(Date.now() + approvalHours * 3_600_000).toISOString(),
    ...figures,
    leftOut: chosen - selection.inPlace - figures.files,
    batches: selection.batches.length,
    notes: selection.inPlace > 0 ? [...summary.notes, inPlace] : summary.notes,
    warnings: [...caveats, ...policyWarnings(summary), ...new Set(warnings)],
    terms,
    digest: await digestOf(context.data, { id, device, terms }),
  };
}

async function writeLists(making: Making, made: SnapshotPlan, terms: PlanTerms): Promise<Selection> {
  const { context, id, request, settings, snapshot } = making;
  const caps = {
    maxFiles: capOf(request, request.input.maxFiles, settings.max_files),
    maxBytes: capOf(request, request.input.maxBytes, settings.max_bytes),
    batchFiles: settings.batch_files,
  };
  const selection = new Selection(caps, snapshot.roots);
  const files = (): AsyncGenerator<ChosenFile[]> =>
    selection.take(asOptsSay(made.files({ actions: MOVES }), terms), made.choosesCopied);
  await writePlanFile({ ...made, files }, planPath(context.data, id, PLAN_FILES.list));
  await writeBatchEnds(context.data, id, selection.batches);
  async function* sample(): AsyncGenerator<ChosenFile[]> {
    yield selection.sample();
  }
  await writePlanFile({ ...made, files: sample }, planPath(context.data, id, PLAN_FILES.sample));
  return selection;
}

/** The owner's flag replaces the site's cap. Anyone else can only lower it. */
function capOf({ isRecorded }: TierRequest, asked?: number, ofSite?: number): number | undefined {
  return asked === undefined || ofSite === undefined || isRecorded ? (asked ?? ofSite) : Math.min(asked, ofSite);
}

function termsOf({ context, request, settings }: Making, { summary, needsEveryName }: SnapshotPlan): PlanTerms {
  const { maxRate, maxErrorPercent = settings.max_error_percent, unwatchedStubs } = request.input;
  const moving = summary.rules.flatMap(({ name, external, actions }, at) => {
    if (!external || !MOVES.some((action) => actions[action])) return [];
    return [[at, { name, options: { ...poolOptions(context, external), ...(unwatchedStubs && { unwatchedStubs }) } }]];
  });
  return {
    rules: Object.fromEntries(moving),
    needsEveryName: needsEveryName || undefined,
    maxRate: capOf(request, maxRate, settings.max_rate),
    maxErrorPercent,
  };
}

async function* asOptsSay(chosen: AsyncIterable<ChosenFile[]>, { rules }: PlanTerms): AsyncGenerator<ChosenFile[]> {
  for await (const files of chosen) {
    for (const file of files)
      if (file.action === 'migrate' && rules[file.rule]?.options.premigrate) file.action = 'premigrate';
    yield files;
  }
}

function policyWarnings({ warnings, actions, rules }: PlanSummary): string[] {
  const foreign = rules.flatMap(({ external, actions: own }) =>
    external && MOVES.some((action) => own[action]) && !OUR_SCRIPTS.test(basename(external.exec.trim()))
      ? `The script of the pool '${external.name}' is not run: tier moves its files itself.`
      : [],
  );
  const ignored = Object.entries(NEVER_DONE).flatMap(([action, verb]) => {
    const files = actions[action as keyof typeof NEVER_DONE]?.files;
    return files ? `The policy also chooses ${counted(files, 'file')} to ${verb}, which tier never does.` : [];
  });
  return [...warnings.map(({ file, line, message }) => `${file}:${line}: ${message}`), ...new Set(foreign), ...ignored];
}

async function recentRecallWarning(making: Making, { rules }: TierPlan): Promise<string[]> {
  const { context, id, snapshot, settings, limits } = making;
  if (!rules.some(({ action }) => action === 'migrate')) return [];
  const [list, days] = [planPath(context.data, id, PLAN_FILES.list), settings.recent_recall_days];
  const files = await countRecentRecalls(context.data, list, snapshot, days, limits);
  if (files === 0) return [];
  return [
    `The plan migrates ${counted(files, 'file')} recalled in the last ${counted(days, 'day')}, and perhaps needed again soon. A test of ACCESS_TIME and CHANGE_TIME keeps such files on disk.`,
  ];
}

/** Approves the plan if the request or the site's cap says so. */
async function withVerdict({ context, request, settings }: Making, plan: TierPlan): Promise<TierPlan> {
  const { input, isRecorded } = request;
  const alive = await endLostPlans(context.data, plan.workflowId);
  if (!isOpen(plan)) return plan;
  if (plan.files === 0) return { ...plan, state: 'done' };
  const twin = alive.find((each) => each.approval && each.device === plan.device && each.policy === plan.policy);
  if (twin)
    plan.warnings.push(`The plan ${twin.id} of the same policy is still ${twin.state}, so no cap approves this one.`);
  const cap = settings.auto_approve;
  // A stranger must not get a large plan approved by asking for it in slices, or from an old snapshot.
  const isSlice = !isRecorded && (input.maxFiles ?? input.maxBytes) !== undefined && plan.leftOut > 0;
  const isStale = !isRecorded && plan.acq !== requireSnapshot(context.data, plan.device).acq;
  const isSmall = cap && plan.files <= cap.files && BigInt(plan.bytes) <= cap.bytes;
  const by = input.yes ? '--yes' : isSmall && !twin && !isSlice && !isStale ? 'tiering.auto_approve' : undefined;
  return by ? { ...plan, state: 'approved', approval: approvalBy(by, plan.digest) } : plan;
}
