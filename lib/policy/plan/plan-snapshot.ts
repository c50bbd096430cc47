import { counted } from '../../base/text/units.js';
import type { Context } from '../../site/context.js';
import { findDevice } from '../../site/devices.js';
import { requireSnapshot } from '../../store/snapshot/catalog.js';
import { caveatsOf } from '../../store/snapshot/caveats.js';
import { ATTRIBUTES } from '../../store/snapshot/columns.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { type Policy, readPolicy } from '../policy.js';
import { partsOf } from '../typing/expr.js';
import { checkBlindSpots, isBlindToGpfs } from './blind-spots.js';
import { type DatabaseOptions, withPlanDatabase } from './database.js';
import { makePlan, type Plan } from './plan.js';
import { lessFreed, poolSizer } from './pool-sizes.js';
import { currentFiles } from './since-snapshot.js';
import type { PlanSummary } from './types.js';

export interface PlanRequest extends DatabaseOptions {
  /** The policy file. */
  policy: string;
  device: string;
  /** The day of the snapshot; by default the newest. */
  acq?: string;
  /** CURRENT_TIMESTAMP; by default the present. */
  now?: Date;
  /** The values of `-M`. */
  macros?: Record<string, string>;
  /** Bytes by pool name. The snapshot's allocation is then the used part. */
  poolSizes?: Record<string, number>;
}

export interface SnapshotPlanSummary extends PlanSummary {
  device: string;
  acq: string;
  /** The id in the snapshot's manifest. */
  snapshot: string;
  /** Warnings that the snapshot is incomplete, or does not truly show what the policy reads. */
  caveats: string[];
}

export type SnapshotPlan = Plan<SnapshotPlanSummary>;

/** What a policy would do to the files of a snapshot, in figures. It changes nothing. */
export function planPolicy(context: Context, request: PlanRequest): Promise<SnapshotPlanSummary> {
  return evaluate(context, request, 'summary', async (plan) => plan.summary);
}

/** As `planPolicy`, and `use` may also read the chosen files. */
export function withPlan<T>(
  context: Context,
  request: PlanRequest,
  use: (plan: SnapshotPlan) => Promise<T>,
): Promise<T> {
  return evaluate(context, request, 'files', use);
}

async function evaluate<T>(
  context: Context,
  request: PlanRequest,
  detail: 'summary' | 'files',
  use: (plan: SnapshotPlan) => Promise<T>,
): Promise<T> {
  const { data, site } = context;
  const { device, macros, now = new Date() } = request;
  const policy = readPolicy(request.policy, { macros, pools: Object.keys(site.pools ?? {}) });
  const manifest = requireSnapshot(data, device, request.acq);
  const caveats = caveatsOf(manifest);
  const blindSpots = isBlindToGpfs(manifest) ? checkBlindSpots(policy.rules) : [];
  const scope = { now, attributes: manifest.rows > 0 ? manifest.attributes : ATTRIBUTES };
  const poolSizes = poolSizer(site, findDevice(context, device), request.poolSizes);
  return withPlanDatabase(request, async (db) => {
    const { files, sinceSql, freedKb, notes: sinceNotes } = await currentFiles(db, data, manifest, request.now);
    const plan = await makePlan(db, {
      policy,
      files,
      sinceSql,
      isFiltered: caveats.excluded.length > 0,
      scope,
      detail,
      poolSizes: lessFreed(poolSizes, freedKb),
      signal: request.signal,
    });
    const summary = {
      ...plan.summary,
      notes: [...coverageNotes(manifest, policy), ...caveats.notes, ...sinceNotes, ...plan.summary.notes],
      device,
      acq: manifest.acq,
      snapshot: manifest.id,
      caveats: [...caveats.warnings, ...(readsAccessTime(policy) ? caveats.coldWarnings : []), ...blindSpots],
    };
    return use({ ...plan, summary });
  });
}

function readsAccessTime({ rules }: Policy): boolean {
  const parts = rules.flatMap(({ where, weight }) => [...partsOf(where), ...partsOf(weight)]);
  return parts.some((part) => part.kind === 'attribute' && part.name === 'ACCESS_TIME');
}

/** What the policy would see on the file system and cannot see in the snapshot. */
function coverageNotes({ directories, rows, badLines, scan }: Manifest, { rules }: Policy): string[] {
  const wantsDirectories = rules.find((rule) => rule.directoriesPlus);
  const unseen = badLines + (scan?.unreadable ?? 0);
  const notes: string[] = [];
  if (wantsDirectories && rows > 0 && directories === 0) {
    notes.push(
      `The rule ${wantsDirectories.name} has DIRECTORIES_PLUS, but the snapshot shows no directories. \`ilm run --with-dirs\` lists them.`,
    );
  }
  if (unseen > 0) notes.push(`The snapshot lacks ${counted(unseen, 'entry', 'entries')} that could not be read.`);
  return notes;
}
