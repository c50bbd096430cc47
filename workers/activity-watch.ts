import type { Context as ActivityContext } from '@temporalio/activity';
import type { ActivityInterceptors } from '@temporalio/worker';
import { describeError } from '../lib/base/errors.js';
import type { WorkerLog } from './log.js';

/** Logs a worker's activities, and knows how long it has been without any. */
export class ActivityWatch {
  running: number = 0;
  private lastBusyAt: number = performance.now();
  private readonly log: WorkerLog;

  constructor(log: WorkerLog) {
    this.log = log;
  }

  get idleSeconds(): number {
    return this.running > 0 ? 0 : (performance.now() - this.lastBusyAt) / 1000;
  }

  intercept({ info }: ActivityContext): ActivityInterceptors {
    const fields = {
      activity: info.activityType,
      workflowId: info.workflowExecution?.workflowId,
      attempt: info.attempt,
    };
    return {
      inbound: {
        execute: async (input, next): Promise<unknown> => {
          const startedAt = performance.now();
          const timed = (): object => ({ ...fields, seconds: Math.round(performance.now() - startedAt) / 1000 });
          this.running++;
          this.log('info', 'Activity started', fields);
          try {
            const result = await next(input);
            this.log('info', 'Activity finished', timed());
            return result;
          } catch (error) {
            this.log('warn', 'Activity did not finish', { ...timed(), error: describeError(error) });
            throw error;
          } finally {
            this.running--;
            this.lastBusyAt = performance.now();
          }
        },
      },
    };
  }
}
