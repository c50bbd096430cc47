import { InputError } from '../../base/errors.js';
import type { LifecycleInput } from '../../pipeline/run/input.js';
import { fromScanKeys } from '../../pipeline/slurm/site-resources.js';
import type { Site } from '../../site/schema.js';
import type { ScheduleSettings } from '../../site/sections/schedule.js';
import type { ScrubInput } from './scrub.js';

/** A schedule as the site file wants it. */
export interface WantedSchedule {
  name: string;
  cron: string;
  timezone: string;
  catchUpHours: number;
  workflowType: string;
  input: object;
  /** One line for a person. */
  summary: string;
}

/** Long enough for a reboot or an upgrade, and too short to start a night's scan in the working day. */
const DEFAULT_CATCH_UP_HOURS = 4;
/** Two days in the queue and the pipeline, beside a scan's default time limit. */
const DEFAULT_MAX_HOURS = 72;

export function wantedSchedules(site: Site): WantedSchedule[] {
  const ofDevices = Object.entries(site.devices).flatMap(
    ([device, { schedule, timezone, catch_up_hours, max_hours, tier }]) =>
      schedule
        ? lifecycleSchedule(site, device, { device, cron: schedule, timezone, catch_up_hours, max_hours, tier })
        : [],
  );
  const named = Object.entries(site.schedules ?? {}).map(([name, settings]) => lifecycleSchedule(site, name, settings));
  const all = [...ofDevices, ...named, ...scrubSchedules(site)];
  const twice = all.find(({ name }, at) => all.findIndex((other) => other.name === name) !== at);
  if (twice) throw new InputError(`The schedule of [scrub] is named "${twice.name}". Give the other one another name.`);
  return all;
}

function scrubSchedules({ scrub = {}, timezone }: Site): WantedSchedule[] {
  const kinds: [name: string, cron: string | undefined, input: ScrubInput, summary: string][] = [
    ['scrub', scrub.schedule, {}, 'Check the stored copies by size and tag'],
    [
      'scrub-content',
      scrub.content_schedule,
      { content: true, sample: scrub.content_sample },
      'Read the stored copies',
    ],
  ];
  const shared = {
    timezone: scrub.timezone ?? timezone ?? 'UTC',
    catchUpHours: scrub.catch_up_hours ?? DEFAULT_CATCH_UP_HOURS,
    workflowType: 'scrub',
  };
  return kinds.flatMap(([name, cron, input, summary]) => (cron ? [{ ...shared, name, cron, input, summary }] : []));
}

function lifecycleSchedule(site: Site, name: string, settings: ScheduleSettings): WantedSchedule {
  const { device, cron, policy, action, outdir, prefix, tier } = settings;
  const input: LifecycleInput = {
    ...{ device, policy, action, outdir, prefix, tier, withDirs: settings.with_dirs },
    // Most policies list only some files, and a snapshot of those would count all others as deleted.
    snapshot: settings.snapshot ?? (policy ? false : undefined),
    resources: settings.slurm && fromScanKeys(settings.slurm),
    maxHours: settings.max_hours ?? DEFAULT_MAX_HOURS,
  };
  return {
    name,
    cron,
    timezone: settings.timezone ?? site.timezone ?? 'UTC',
    catchUpHours: settings.catch_up_hours ?? DEFAULT_CATCH_UP_HOURS,
    workflowType: 'lifecycle',
    input,
    summary: policy ? `Apply ${policy.split('/').at(-1)} to ${device}` : `Scan ${device}`,
  };
}
