import { CancellationScope, isCancellation } from '@temporalio/workflow';

/** Keeps a watcher running beside other work. If the watcher fails, that work is cancelled and fails with its reason. */
export class Guard {
  private readonly scope: CancellationScope = new CancellationScope();
  private readonly watching: Promise<unknown>;
  private failure: unknown;

  constructor(watch: () => Promise<unknown>) {
    this.watching = this.scope.run(watch).catch((error: unknown) => {
      if (isCancellation(error)) return;
      this.failure = error;
      this.scope.cancel();
    });
  }

  async run<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await this.scope.run(work);
    } catch (error) {
      throw this.failure ?? error;
    }
  }

  async end(): Promise<void> {
    this.scope.cancel();
    await this.watching;
  }
}
