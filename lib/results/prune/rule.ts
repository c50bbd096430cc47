import { addDays } from '../../base/text/days.js';
import type { Site } from '../../site/schema.js';

/** What to keep. Whatever a rule does not mention stays. */
export interface Rule {
  /** The last snapshot of each of this many days, weeks or months. Only periods that have a snapshot count. */
  daily?: number;
  weekly?: number;
  monthly?: number;
  /** Days, counted back from the newest snapshot, so that nothing wears away while scans are failing. */
  chunk_days?: number;
  listing_days?: number;
  report_days?: number;
}

const PERIODS = {
  daily: (day: string): string => day,
  // Weeks start on Monday.
  weekly: (day: string): string => addDays(day, -((new Date(day).getUTCDay() + 6) % 7)),
  monthly: (day: string): string => day.slice(0, 7),
} as const;

export function siteRule(site: Site, device: string): Rule | undefined {
  return ruleOrNone(site.devices[device]?.retention ?? site.retention ?? {});
}

export function ruleOrNone(rule: Rule): Rule | undefined {
  return Object.values(rule).some((value) => value !== undefined) ? rule : undefined;
}

/**
 * Why each of `days`, which are in order, is kept. A day without a reason may go. The rule is met from whole snapshots
 * alone, so `incomplete` ones push none out. Such a one stands only for a recent period that has no whole one.
 */
export function reasonsToKeep(
  days: string[],
  rule: Rule,
  incomplete: ReadonlySet<string> = new Set(),
): Map<string, string[]> {
  const reasons = new Map(days.map((day): [string, string[]] => [day, day === days.at(-1) ? ['newest'] : []]));
  const periods = (['daily', 'weekly', 'monthly'] as const).filter((period) => rule[period]);
  if (periods.length === 0) for (const list of reasons.values()) list.push('no rule for snapshots');
  for (const period of periods) {
    const lastOfEach = (some: string[]): Map<string, string> => new Map(some.map((day) => [PERIODS[period](day), day]));
    const latest = (last: Map<string, string>): [string, string][] => [...last].slice(-(rule[period] ?? 0));
    const whole = lastOfEach(days.filter((day) => !incomplete.has(day)));
    for (const [, day] of latest(whole)) reasons.get(day)?.push(period);
    for (const [key, day] of latest(lastOfEach(days))) if (!whole.has(key)) reasons.get(day)?.push(period);
  }
  return reasons;
}
