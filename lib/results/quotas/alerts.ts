// Which of a device's quotas need a person today.
import { daysBetween } from '../../base/text/days.js';
import { counted } from '../../base/text/units.js';
import { type Task, type TaskContext, task } from '../../base/threads/task.js';
import { isPartial } from '../../store/snapshot/caveats.js';
import { listDays } from '../history.js';
import type { Forecast } from '../report/model.js';
import { byUrgency, describeAmount, describeOutlook, quotaName } from '../report/quotas.js';
import { readSizes } from '../report/sizes.js';
import { type OutlookRequest, outlookOf } from './outlook.js';

export interface AlertRequest extends OutlookRequest {
  percent: number;
  /** 0 makes no forecasts. */
  days: number;
}

/** `forecast` comes before `crossed`, so a quota that has crossed the share has had its forecast. */
export type AlertLevel = 'forecast' | 'crossed';

export interface QuotaAlert {
  key: string;
  level: AlertLevel;
  text: string;
}

export interface QuotaAlerts {
  /** The most urgent first. */
  alerts: QuotaAlert[];
  /** The kinds of quota that were looked at, by which keys start. One of those without an alert has cleared. */
  kinds: string[];
}

export async function findAlerts(request: AlertRequest, { pulse }: Pick<TaskContext, 'pulse'>): Promise<QuotaAlerts> {
  const { data, device, acq, percent } = request;
  const days = listDays(data, device).filter((day) => day.acq <= acq);
  const { parts } = await readSizes({ data, hasQuotas: true }, days, { pulse });
  const { outlooks, kinds } = outlookOf(request, parts, pulse);
  // Files that one scan missed would pass for space that was freed.
  const [wasPartial, isNowPartial] = days.slice(-2).map(isPartial);
  const found: QuotaAlerts = { alerts: [], kinds: isNowPartial && !wasPartial ? kinds : [...kinds, 'site'] };
  for (const { key, forecast } of outlooks.toSorted((a, b) => byUrgency(a.forecast, b.forecast))) {
    const { used, limit = 0, rate = 0 } = forecast;
    const room = (limit * percent) / 100 - used;
    const wait = rate > 0 ? Math.ceil(room / rate) : Number.POSITIVE_INFINITY;
    const state = `${quotaName(forecast)}: ${describeAmount(forecast)}`;
    if (room <= 0) found.alerts.push({ key, level: 'crossed', text: `${state}${fateOf(forecast, acq)}.` });
    else if (wait <= request.days) {
      const text = `${state}, due to reach ${percent}% in ${counted(wait, 'day')}${fateOf(forecast, acq)}.`;
      found.alerts.push({ key, level: 'forecast', text });
    }
  }
  return found;
}

export const alertsTask: Task<AlertRequest, QuotaAlerts> = task(import.meta.url, findAlerts);

function fateOf(forecast: Forecast, acq: string): string {
  const { outcome, date } = forecast;
  return outcome === 'full' || (date && daysBetween(acq, date) <= 365) ? `, ${describeOutlook(forecast)}` : '';
}
