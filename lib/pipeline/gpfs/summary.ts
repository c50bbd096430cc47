import { counted } from '../../base/text/units.js';
import type { Mode } from '../../site/policies.js';
import { describeLeftOut, scanWarnings } from '../../store/snapshot/scan-report.js';
import type { PolicyJob, PolicyOutcome } from './job.js';

/** What applying a policy gave, where no snapshot is made of it. */
export interface PolicySummary {
  device: string;
  policy: string;
  /** The value of mmapplypolicy's `-I`. */
  mode: Mode;
  /** The lines of all lists. */
  entries: number;
  folder: string;
  lists: string[];
  log?: string;
  isPartial: boolean;
  warnings: string[];
  /** What was left out on purpose. */
  notes?: string[];
  used: Record<string, string>;
}

export function summarizeOutcome(job: PolicyJob, outcome: PolicyOutcome): PolicySummary {
  const { mode, folder, log, report, engine, slurmJob } = outcome;
  return {
    ...{ device: job.device, policy: job.policy, mode, entries: report.entries, folder, log },
    lists: outcome.lists.map(({ path }) => path),
    isPartial: report.unreadable > 0,
    warnings: [...scanWarnings(report), ...outcome.notes],
    notes: report.leftOut && describeLeftOut(report.leftOut),
    used: { scan: engine, placement: slurmJob ? `Slurm job ${slurmJob}` : 'local process' },
  };
}

export function describeOutcome({
  device,
  policy,
  mode,
  entries,
  lists,
  log,
  notes = [],
  used,
}: PolicySummary): string {
  const listed = lists.length > 0 ? `: ${counted(entries, 'entry', 'entries')} listed` : '';
  return [
    `Applied ${policy} to ${device} with -I ${mode}${listed}`,
    ...notes,
    `Used: ${Object.entries(used)
      .map(([need, driver]) => `${driver} (${need})`)
      .join(', ')}`,
    ...lists.map((path) => `Listing: ${path}`),
    ...(log ? [`Log: ${log}`] : []),
  ].join('\n');
}
