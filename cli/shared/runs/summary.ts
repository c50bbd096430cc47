import { counted, formatCount, formatSize } from '../../../lib/base/text/units.js';
import { sumCounts } from '../../../lib/pipeline/churn/counts.js';
import type { ChurnSummary, RunSummary } from '../../../lib/pipeline/run/summary.js';
import { describeTierOfRun } from '../../tiering/parts/run-flags.js';
import { note, print, printJson } from '../output.js';

const PATH_LABELS: Record<string, string> = {
  hive: 'Hive',
  churnDb: 'Churn',
  listing: 'Listing',
  flat: 'Flat Parquet',
  badLines: 'Bad lines',
  report: 'Report',
};

export function printRunSummary(summary: RunSummary, json: boolean | undefined, temporal: string): void {
  const used = { temporal, ...summary.used };
  for (const warning of summary.warnings) note(`warning: ${warning}`);
  if (summary.isPartial) process.exitCode = 2;
  const tiering = describeTierOfRun(summary);
  if (json) {
    const [churn = null, sinceReplaced, corrected] = [summary.churn, summary.sinceReplaced, summary.corrected].map(
      (each) => (each ? { ...each, ...sumCounts([each]) } : undefined),
    );
    printJson({ ...summary, bytes: BigInt(summary.bytes), churn, sinceReplaced, corrected, used });
    return;
  }
  const { device, acq, files, directories, bytes, tlds, churn, sinceReplaced, corrected } = summary;
  const content = [
    counted(files, 'file'),
    directories > 0 && counted(directories, 'directory', 'directories'),
    formatSize(BigInt(bytes)),
  ];
  const lines = [
    `Snapshot of ${device} for ${acq}: ${content.filter(Boolean).join(', ')} in ${counted(tlds, 'tld')}`,
    churn
      ? `Since ${churn.prior_log_dt}: ${describeChurn(churn)}`
      : 'No earlier day has a snapshot, so there is nothing to compare with yet.',
    sinceReplaced && `Since the scan that this one replaced: ${describeChurn(sinceReplaced)}`,
    corrected && `Churn of ${corrected.log_dt}, now counted from this day: ${describeChurn(corrected)}`,
    ...tiering,
    summary.pruned && `Retention: ${counted(summary.pruned, 'old snapshot')} removed`,
    `Used: ${Object.entries(used)
      .map(([need, driver]) => `${driver} (${need})`)
      .join(', ')}`,
    ...Object.entries(summary.paths).map(([name, path]) => path && `${PATH_LABELS[name] ?? name}: ${path}`),
  ];
  print(lines.filter(Boolean).join('\n'));
}

function describeChurn(churn: ChurnSummary): string {
  const kinds = (['created', 'deleted', 'modified', 'accessed', 'moved'] as const).flatMap((kind) => {
    const [count, bytes] = [churn[kind], churn[`${kind}_bytes`]];
    if (count === null) return [];
    return `${formatCount(BigInt(count))} ${kind}${bytes === null || count === '0' ? '' : ` (${formatSize(BigInt(bytes))})`}`;
  });
  const metadata =
    Number(churn.metadata_changed) > 0 ? [`${formatCount(Number(churn.metadata_changed))} with new metadata`] : [];
  return [...kinds, ...metadata].join(', ');
}
