// How a workflow tells people what became of it.
import { isCancellation, log, proxyActivities, rootCause, setCurrentDetails, upsertMemo } from '@temporalio/workflow';
import type { NotifyActivities } from '../activities/notify.js';
import { counted, formatSize } from '../lib/base/text/units.js';
import type { Channel, News } from '../lib/operate/schedule/notify.js';
import type { PolicySummary } from '../lib/pipeline/gpfs/summary.js';
import type { RunSummary } from '../lib/pipeline/run/summary.js';
import { quickWork } from './activity-options.js';

const { noticeChannels, notifyFailure, notifyOf } = proxyActivities<NotifyActivities>({
  ...quickWork(),
  retry: { initialInterval: '1s', maximumAttempts: 4 },
});

/** Tells the site's command and webhook if `body` fails. A cancellation is somebody's wish, and no failure. */
export async function notifyingOfFailure<T>(device: unknown, body: () => Promise<T>): Promise<T> {
  try {
    return await body();
  } catch (error) {
    if (isCancellation(error)) throw error;
    const message = rootCause(error) ?? 'It gave no reason.';
    await onEveryChannel((channel) => notifyFailure(channel, device, message));
    throw error;
  }
}

/** Tells the site's command and webhook, if it has any. A notice that cannot be delivered is logged and stops nothing. */
export function notify(news: News): Promise<void> {
  return onEveryChannel((channel) => notifyOf(channel, news));
}

async function onEveryChannel(send: (channel: Channel) => Promise<void>): Promise<void> {
  const warn = (cause: unknown): void => log.warn(`A notification was not delivered: ${rootCause(cause)}`);
  const channels = (await noticeChannels().catch(warn)) ?? [];
  await Promise.all(channels.map((channel) => send(channel).catch(warn)));
}

/** Puts the result in a sentence where Temporal's web UI and `temporal workflow describe` show it. */
export function showResult<Summary extends RunSummary | PolicySummary>(result: Summary): Summary {
  const summary = 'acq' in result ? describeSnapshot(result) : describePolicyRun(result);
  setCurrentDetails(summary);
  upsertMemo({ summary });
  return result;
}

export function describeSnapshot({ device, acq, files, bytes, usage, isPartial, churn }: RunSummary): string {
  const changes =
    churn && `${churn.created} created, ${churn.deleted} deleted, ${churn.modified ?? 'unknown'} modified`;
  const since = churn ? ` Since ${churn.prior_log_dt}: ${changes}.` : '';
  const size = formatSize(BigInt(usage?.bytes ?? bytes));
  return `Snapshot of ${device} for ${acq}${isPartial ? ' (incomplete)' : ''}: ${counted(files, 'file')}, ${size}.${since}`;
}

function describePolicyRun({ device, policy, mode, entries, folder }: PolicySummary): string {
  return `Applied ${policy} to ${device} with -I ${mode}: ${counted(entries, 'entry', 'entries')} listed in ${folder}.`;
}
