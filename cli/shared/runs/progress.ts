import { printable } from '../../../lib/base/text/names.js';
import { formatCount, formatDuration, formatSize } from '../../../lib/base/text/units.js';
import type { Progress } from '../../../workflows/contracts.js';

const PLAIN_INTERVAL_MS = 10_000;

/** A stage's name alone tells a reader little. */
const ACTIVITIES: Record<string, string> = {
  start: 'starting the run',
  scan: 'listing the files',
  split: 'dividing the listing into chunks',
  convert: 'reading the listing',
  plan: 'working out what to do',
  merge: 'merging the sorted parts of the listing',
  partition: 'writing the snapshot',
  flat: 'writing flat Parquet',
  churn: 'comparing snapshots',
  publish: 'putting the snapshot in place',
  'clean up': 'removing work files',
  quotas: 'reading quotas',
  report: 'writing the report',
  prune: 'removing what the retention rule does not keep',
  tier: 'following the tiering plan',
  approval: 'waiting for the plan to be approved',
  move: 'moving files',
  paused: 'waiting for the plan to be resumed',
  recall: 'bringing files back',
  scrub: 'checking the copies',
  collect: 'deleting objects',
  ended: 'the work is over',
};

function formatAmount(amount: number, unit: string): string {
  return unit === 'bytes' ? formatSize(amount) : `${formatCount(Math.round(amount))} ${unit}`;
}

/** `rate` is in the stage's unit per second. */
export function describeProgress({ stage, done = 0, total, unit, detail }: Progress, rate?: number): string {
  const parts: string[] = [];
  if (unit && done > 0) {
    // A scan's total is the size of the last one, which it may pass.
    const left = total !== undefined && total >= done ? total - done : undefined;
    parts.push(
      formatAmount(done, unit) + (total && left !== undefined ? ` (${Math.floor((100 * done) / total)}%)` : ''),
    );
    if (rate) parts.push(`${formatAmount(rate, unit)}/s`);
    if (rate && left) parts.push(`${formatDuration(left / rate)} left`);
  }
  if (detail) parts.push(detail);
  if (parts.length === 0) {
    parts.push(ACTIVITIES[stage] ?? 'under way');
    if (unit && total && total > 1)
      parts.push(`${stage === 'scan' ? 'about ' : ''}${formatAmount(total, unit)} in all`);
  }
  return printable(`${stage}: ${parts.join(', ')}`);
}

/** One live line on a terminal. Elsewhere, a line with the time, for logs, when the stage changes and every ten seconds. */
export class ProgressDisplay {
  private first?: { stage: string; done: number; at: number };
  private printed?: { subject: string; at: number };
  private readonly stream: NodeJS.WriteStream;

  constructor(stream: NodeJS.WriteStream = process.stderr) {
    this.stream = stream;
  }

  private get isLive(): boolean {
    return this.stream.isTTY && process.env.TERM !== 'dumb';
  }

  show(progress: Progress, now: number = Date.now()): void {
    const { stage, done = 0, detail } = progress;
    if (this.first?.stage !== stage || done < this.first.done) this.first = { stage, done, at: now };
    const seconds = (now - this.first.at) / 1000;
    const text = describeProgress(progress, seconds > 0 ? (done - this.first.done) / seconds : undefined);
    const subject = `${stage} ${detail}`;
    if (this.isLive) this.stream.write(`\r\x1b[K${text.slice(0, (this.stream.columns || 80) - 1)}`);
    else if (this.printed?.subject !== subject || (done > 0 && now - this.printed.at >= PLAIN_INTERVAL_MS)) {
      this.stream.write(`${new Date(now).toISOString().replace(/\.\d+/, '')} ${text}\n`);
      this.printed = { subject, at: now };
    }
  }

  clear(): void {
    if (this.isLive) this.stream.write('\r\x1b[K');
  }
}
