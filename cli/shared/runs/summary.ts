import { dirname, relative } from 'node:path';
import { counted, formatCount, formatSize } from '../../../lib/base/text/units.js';
import { sumCounts } from '../../../lib/pipeline/churn/counts.js';
import type { ChurnSummary, RunSummary } from '../../../lib/pipeline/run/summary.js';
import { newestReportPath } from '../../../lib/results/report/newest.js';
import { usageInNumbers } from '../../../lib/store/usage/usage.js';
import { describeTierOfRun } from '../../tiering/parts/run-flags.js';
import { note, print, printJson } from '../output.js';

const LONG_PATH = 80;

export function printRunSummary(summary: RunSummary, json: boolean | undefined, temporal: string): void {
  const used = { temporal, ...summary.used };
  const data = dirname(summary.paths.churnDb);
  const paths = { ...summary.paths, newestReport: summary.paths.report && newestReportPath(data, summary) };
  for (const warning of summary.warnings) note(`warning: ${warning}`);
  for (const text of summary.notes ?? []) note(`note: ${text}`);
  if (summary.isPartial || summary.lacksQuotas) process.exitCode = 2;
  const tiering = describeTierOfRun(summary);
  if (json) {
    const [churn = null, sinceReplaced, corrected] = [summary.churn, summary.sinceReplaced, summary.corrected].map(
      (each) => (each ? { ...each, ...sumCounts([each]) } : undefined),
    );
    const usage = summary.usage && usageInNumbers(summary.usage);
    printJson({ ...summary, bytes: BigInt(summary.bytes), usage, churn, sinceReplaced, corrected, used, paths });
    return;
  }
  const { device, acq, files, directories, bytes, tlds, churn, sinceReplaced, corrected } = summary;
  const content = [
    counted(files, 'file'),
    directories > 0 && counted(directories, 'directory', 'directories'),
    formatSize(BigInt(summary.usage?.bytes ?? bytes)),
  ];
  const lines = [
    `Snapshot of ${device} for ${acq}${summary.isPartial ? ' (incomplete)' : ''}: ${content.filter(Boolean).join(', ')} in ${counted(summary.usage?.tlds ?? tlds, 'tld')}`,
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
    ...describePaths(paths),
  ];
  print(lines.filter(Boolean).join('\n'));
}

/** The listing's path is long and seldom wanted, so only `--json` gives it. */
function describePaths({ hive, churnDb, flat, badLines, report, newestReport }: RunSummary['paths']): string[] {
  const paths = {
    Hive: hive,
    Churn: churnDb,
    'Flat Parquet': flat,
    'Bad lines': badLines,
    Report: newestReport ?? report,
  };
  return Object.entries(paths).flatMap(([label, path]) => (path ? `${label}: ${shortPath(path)}` : []));
}

function shortPath(path: string): string {
  const fromHere = relative('.', path);
  return path.length > LONG_PATH && !fromHere.startsWith('..') && process.cwd() !== '/' ? fromHere : path;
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
