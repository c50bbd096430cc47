import { CancellationScope, proxyActivities } from '@temporalio/workflow';
import type { RunActivities, RunHandle } from '../activities/run.js';
import type { PolicySummary } from '../lib/pipeline/gpfs/summary.js';
import type { RunSummary } from '../lib/pipeline/run/summary.js';
import { longWork } from './activity-options.js';
import { Guard } from './guard.js';
import { notifyingOfFailure, showResult } from './outcome.js';
import { ProgressTracker } from './progress.js';

/** Opens a run, takes its steps and shows the result. However they end, the run is closed and a failure is told. */
export function conductRun<Input extends { device?: string }, Summary extends RunSummary | PolicySummary>(
  input: Input,
  open: (input: Input) => Promise<RunHandle>,
  steps: (run: ActiveRun) => Promise<Summary>,
): Promise<Summary> {
  const progress = new ProgressTracker();
  return notifyingOfFailure(input?.device, async () => {
    const run = new ActiveRun(await CancellationScope.nonCancellable(() => open(input)), progress);
    return showResult(await steps(run).finally(() => run.close()));
  });
}

/** A run that holds work files, and the guards that watch over its steps until it is closed. */
export class ActiveRun {
  /** Set once it is known that no GPU worker can come. */
  gpuWarning?: string;
  private readonly guards: Guard[] = [];
  private isClosed = false;

  constructor(
    readonly handle: RunHandle,
    readonly progress: ProgressTracker,
  ) {}

  /** Starts a watcher that lasts until the run is closed. Its failure stops the step that is running. */
  async guardWith(watch: (() => Promise<unknown>) | undefined): Promise<void> {
    if (watch) await this.step(async () => this.guards.push(new Guard(watch)));
  }

  /** Does work under every guard. */
  step<T>(work: () => Promise<T>): Promise<T> {
    const enter = (depth: number): Promise<T> => this.guards[depth]?.run(() => enter(depth + 1)) ?? work();
    return enter(0);
  }

  /** Ends the guards and removes the work files. Closing again does nothing. */
  async close(): Promise<void> {
    if (this.isClosed) return;
    this.isClosed = true;
    for (const guard of this.guards.splice(0).reverse()) await guard.end();
    const { closeRun } = proxyActivities<RunActivities>(longWork('main', this.handle.heartbeatSeconds));
    this.progress.enter('clean up');
    await CancellationScope.nonCancellable(() => closeRun(this.handle.id));
    this.progress.enter('ended');
  }
}
