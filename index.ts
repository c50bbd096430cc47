export { InputError } from './lib/base/errors.js';
export type { ChurnRow } from './lib/pipeline/churn/counts.js';
export type { PolicySummary } from './lib/pipeline/gpfs/summary.js';
export type { IngestInput, LifecycleInput } from './lib/pipeline/run/input.js';
export type { ChurnSummary, RunSummary } from './lib/pipeline/run/summary.js';
export type { TierSummary } from './lib/pipeline/run/tier-summary.js';
export {
  calculateChurn,
  describeSnapshot,
  readSnapshot,
  type SnapshotChoice,
  type SnapshotFacts,
} from './lib/results/library.js';
export type { GcInput } from './lib/tiering/gc/request.js';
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
