import type { RecordBatch } from 'apache-arrow';
import type { ChurnRow } from './lib/pipeline/churn/counts.js';
import { type ContextOptions, loadContext } from './lib/site/context.js';
import { arrowBatches, type BatchSelection } from './lib/store/snapshot/arrow.js';
import { chooseDevice, findNeighbours, requireSnapshot } from './lib/store/snapshot/catalog.js';

export { InputError } from './lib/base/errors.js';
export type { ChurnRow } from './lib/pipeline/churn/counts.js';
export type { PolicySummary } from './lib/pipeline/gpfs/summary.js';
export type { IngestInput, LifecycleInput } from './lib/pipeline/run/input.js';
export type { ChurnSummary, RunSummary } from './lib/pipeline/run/summary.js';
export type { TierSummary } from './lib/pipeline/run/tier-summary.js';
export type { TierInput } from './lib/tiering/plan/request.js';
export type { TierPlan } from './lib/tiering/plan/types.js';
export type { RecallRequest, RecallStatus } from './lib/tiering/recall/request.js';
export {
  type ClientOptions,
  IlmClient,
  type StartedRecall,
  type StartedRun,
  type StartedTier,
  withIlm,
} from './workers/ilm-client.js';
export { type Progress, QUEUES } from './workflows/contracts.js';

export interface SnapshotChoice extends ContextOptions {
  /** By default the only one. */
  device?: string;
  /** By default the newest. */
  acq?: string;
}

/** A snapshot's rows as Arrow batches, by tld and then by path. It needs no Temporal. */
export async function* readSnapshot(options: SnapshotChoice & BatchSelection = {}): AsyncGenerator<RecordBatch> {
  const context = await loadContext(options);
  yield* arrowBatches(
    context.data,
    requireSnapshot(context.data, chooseDevice(context, options.device), options.acq),
    options,
  );
}

/**
 * The churn of each tld since `priorAcq`, by default the snapshot before. A first snapshot gives no rows.
 * It computes on the calling thread, stores nothing and needs no Temporal.
 */
export async function calculateChurn(options: SnapshotChoice & { priorAcq?: string } = {}): Promise<ChurnRow[]> {
  const context = await loadContext(options);
  const { data } = context;
  const later = requireSnapshot(data, chooseDevice(context, options.device), options.acq);
  const earlier = options.priorAcq
    ? requireSnapshot(data, later.device, options.priorAcq)
    : findNeighbours(data, later.device, later.acq).prior;
  return earlier ? (await import('./lib/pipeline/churn/calculate.js')).compareSnapshots(data, earlier, later) : [];
}
