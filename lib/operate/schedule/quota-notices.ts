// Tells each channel of a quota once. What a channel has heard is on disk, so neither a retry nor the next day repeats it.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { readJsonIfPresent, writeAtomically } from '../../base/files.js';
import { whileBeating } from '../../base/host/programs.js';
import { withLock } from '../../base/posix/lock.js';
import { isFarFuture } from '../../base/text/days.js';
import { counted, formatCount } from '../../base/text/units.js';
import type { Executor } from '../../base/threads/task.js';
import { type AlertLevel, alertsTask, type QuotaAlert, type QuotaAlerts } from '../../results/quotas/alerts.js';
import { siteQuotasOf } from '../../results/quotas/site.js';
import type { Context } from '../../site/context.js';
import { quotaFolder } from '../../store/quotas/reading.js';
import { snapshotDays } from '../../store/snapshot/catalog.js';
import type { SnapshotName } from '../../store/snapshot/paths.js';
import { channelsOf, noticeOf, type Sender, sendNotice } from './notify.js';

const DEFAULT_PERCENT = 90;
const DEFAULT_DAYS = 30;
/** Leaves room for the first and the last line within a notice's limit. */
const MAX_LIST_LENGTH = 3500;

type Heard = Map<string, AlertLevel>;

/** Throws if a channel could not be told. Another call then tells only that one. */
export async function announceQuotas(
  context: Context,
  day: SnapshotName,
  sender: Sender,
  executor: Executor,
): Promise<void> {
  const { data, site } = context;
  const { device, acq } = day;
  const { notify = {} } = site;
  const { quota_percent: percent = DEFAULT_PERCENT, quota_days: days = DEFAULT_DAYS } = notify;
  const channels = channelsOf(notify);
  if (channels.length === 0 || percent === 0) return;
  const announce = async (): Promise<void> => {
    // An old listing that is ingested late is no news, and clears nothing.
    if (snapshotDays(data, device).some((other) => other > acq && !isFarFuture(other))) return;
    const found = await executor.run(alertsTask, {
      data,
      device,
      acq,
      site: siteQuotasOf(site, device),
      percent,
      days,
    });
    mkdirSync(quotaFolder(data, device), { recursive: true });
    const results = await Promise.allSettled(
      channels.map(async (channel) => {
        const path = join(quotaFolder(data, device), `told-${channel}.json`);
        const heard = stillStanding(new Map(readJsonIfPresent<[string, AlertLevel][]>(path)), found);
        const news = found.alerts.filter(({ key, level }) => heard.get(key) !== level && heard.get(key) !== 'crossed');
        writeAtomically(path, JSON.stringify([...heard]));
        if (news.length === 0) return;
        await sendNotice(notify, channel, noticeOf({ event: 'quota', device, message: messageOf(day, news) }, sender));
        for (const { key, level } of news) heard.set(key, level);
        writeAtomically(path, JSON.stringify([...heard]));
      }),
    );
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  };
  await whileBeating(executor.pulse, (signal) => withLock(join(data, 'locks', `quotas-${device}`), announce, signal));
}

/** A quota that could not be looked at has not cleared. One that fell below the share can cross it again. */
function stillStanding(heard: Heard, { alerts, kinds }: QuotaAlerts): Heard {
  const levels = new Map(alerts.map(({ key, level }) => [key, level]));
  const standing: Heard = new Map();
  for (const [key, level] of heard) {
    if (levels.has(key)) standing.set(key, levels.get(key) === 'forecast' ? 'forecast' : level);
    else if (!kinds.some((kind) => key.startsWith(`${kind}:`))) standing.set(key, level);
  }
  return standing;
}

function messageOf({ device, acq }: SnapshotName, news: QuotaAlert[]): string {
  let length = 0;
  const shown = news.filter(({ text }) => {
    length += text.length + 1;
    return length <= MAX_LIST_LENGTH;
  });
  const more = news.length - shown.length;
  return [
    `${counted(news.length, 'quota')} of ${device} ${news.length === 1 ? 'needs' : 'need'} attention on ${acq}.`,
    ...shown.map(({ text }) => text),
    ...(more > 0 ? [`The view quotas of \`ilm query\` has the other ${formatCount(more)}.`] : []),
  ].join('\n');
}
