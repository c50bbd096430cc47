import type { LogEntry, RuntimeOptions } from '@temporalio/worker';
import { printable } from '../lib/base/text/names.js';

export const LOG_FORMATS = ['text', 'json'] as const;
export type LogFormat = (typeof LOG_FORMATS)[number];

export type WorkerLog = (level: string, message: string, fields?: object) => void;

const SDK_FIELDS = ['workflowId', 'activityType', 'taskQueue', 'error'];

/** One line for each event, on stderr. */
export function workerLog(format: LogFormat): WorkerLog {
  return (level, message, fields = {}) => {
    const time = new Date().toISOString();
    const pairs = Object.entries(fields).flatMap(([name, value]) =>
      value === undefined ? [] : `${name}=${JSON.stringify(value)}`,
    );
    const line =
      format === 'json'
        ? JSON.stringify({ time, level, message, ...fields })
        : printable([time, level, message, ...pairs].join(' '));
    process.stderr.write(`${line}\n`);
  };
}

/** Sends the SDK's warnings to our log, and serves its metrics on `metricsAddress` if that is given. */
export async function workerRuntime(log: WorkerLog, metricsAddress?: string): Promise<RuntimeOptions> {
  const { DefaultLogger, makeTelemetryFilterString } = await import('@temporalio/worker');
  const forward = ({ level, message, meta = {} }: LogEntry): void => {
    // ActivityWatch has said so already.
    if (message === 'Activity failed') return;
    // Only the main pool is meant to have any.
    if (message.startsWith('No workflows registered')) return;
    const fields = SDK_FIELDS.filter((name) => meta[name] !== undefined).map((name) => [name, String(meta[name])]);
    log(level.toLowerCase(), message, Object.fromEntries(fields));
  };
  const prometheus = metricsAddress && {
    bindAddress: metricsAddress,
    countersTotalSuffix: true,
    useSecondsForDurations: true,
  };
  return {
    logger: new DefaultLogger(process.env.ILM_DEBUG ? 'INFO' : 'WARN', forward),
    telemetryOptions: {
      logging: { filter: makeTelemetryFilterString({ core: 'WARN', other: 'ERROR' }), forward: {} },
      ...(prometheus && { metrics: { prometheus } }),
    },
  };
}
