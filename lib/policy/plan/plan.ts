import type { DuckDBConnection } from '@duckdb/node-api';
import type { Policy } from '../policy.js';
import { candidatesSql, findCandidates } from './candidates.js';
import { type ChosenFilter, chosenFiles } from './chosen.js';
import { decide } from './decide.js';
import { explain } from './explain.js';
import { planNotes } from './notes.js';
import { needsEveryName } from './other-names.js';
import { findPools, type Pool, type PoolSizer } from './pools.js';
import { Slots } from './slots.js';
import { planSteps, sequencesOf } from './steps.js';
import { summarize, tally } from './summary.js';
import type { ChosenFile, Explanation, PlanSummary } from './types.js';
import type { Workspace } from './workspace.js';

export interface PlanInput
  extends Pick<Workspace, 'files' | 'sinceSql' | 'isFiltered' | 'scope' | 'detail' | 'signal'> {
  policy: Policy;
  poolSizes: PoolSizer;
}

/** What a policy would do. Its methods work while the database is open, one at a time. */
export interface Plan<Summary extends PlanSummary = PlanSummary> {
  summary: Summary;
  /** Whether a chosen file must stay if it turns out to have a name that the plan did not see. */
  needsEveryName: boolean;
  /** Whether it chooses to migrate or premigrate any file that has a copy already. */
  choosesCopied: boolean;
  /** The chosen files in the order of choosing, in batches. Memory does not grow with their number. */
  files(filter?: ChosenFilter): AsyncGenerator<ChosenFile[]>;
  explain(path: string): Promise<Explanation>;
}

/** Evaluates a policy over any relation with the columns of a snapshot. */
export async function makePlan(db: DuckDBConnection, input: PlanInput): Promise<Plan> {
  const { policy, files, scope, poolSizes } = input;
  const targets = prepare(db, input, []).steps.flatMap((step) => step.targets.map(({ pool }) => pool));
  const workspace = prepare(db, input, await findPools(db, files, targets, poolSizes));
  for (const sequence of workspace.sequences) {
    await findCandidates(workspace, sequence);
    await decide(workspace, sequence);
  }
  const tallies = await tally(workspace);
  const figures = await summarize(workspace, tallies);
  return {
    summary: {
      version: 1,
      policy: policy.files[0] ?? '',
      policyDigest: policy.digest,
      now: scope.now.toISOString(),
      ...figures,
      notes: planNotes(workspace, tallies, figures.pools),
      // The files, or a size given for it, may show that a pool exists after all.
      warnings: policy.warnings.filter(({ code, message }) => {
        return (
          code !== 'undefined-pool' ||
          !workspace.pools.some((pool) => (pool.holdsFiles || pool.sizeKb) && message.includes(`'${pool.name}'`))
        );
      }),
    },
    choosesCopied: tallies.some(
      ({ outcome, slot }) => (outcome === 'migrate' || outcome === 'premigrate') && slot.state !== 'resident',
    ),
    needsEveryName: needsEveryName(workspace),
    files: (filter = {}) => chosenFiles(workspace, filter),
    explain: (path) => explain(workspace, path),
  };
}

/** Compiles every rule, so that what cannot be evaluated is reported before any file is read. */
export function prepare(
  db: DuckDBConnection,
  { policy, files, sinceSql, isFiltered, scope, detail, signal }: Omit<PlanInput, 'poolSizes'>,
  pools: Pool[],
): Workspace {
  const steps = planSteps(policy.rules, scope);
  const sequences = sequencesOf(steps);
  // A file that is in several lists is told by its path.
  const kept = detail === 'summary' && sequences.length > 1 ? 'files' : detail;
  const slots = new Slots(steps, pools);
  const workspace = { db, files, sinceSql, isFiltered, scope, steps, sequences, pools, slots, detail: kept, signal };
  for (const sequence of sequences) candidatesSql(workspace, sequence);
  return workspace;
}
