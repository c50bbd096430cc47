import { createHash } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { writeAtomically } from '../../base/files.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import type { ReportData } from './model.js';
import { newestReportPath } from './newest.js';
import { renderPage } from './page.js';

/** Writes a report into `reports/` of the run that made its snapshot, and returns its path. */
export function storeReport(data: string, { folder }: Manifest, report: ReportData): string {
  const { device, tld, acq } = report;
  const path = resolve(
    data,
    folder,
    'reports',
    `${device}${tld === undefined ? '' : `_${fileNameFor(tld)}`}_${acq}.html`,
  );
  const newest = tld === undefined ? newestReportPath(data, report) : undefined;
  const page = renderPage(report);
  // A copy, since the run's folder may lie elsewhere and retention may empty it.
  for (const target of newest ? [path, newest] : [path]) {
    mkdirSync(dirname(target), { recursive: true });
    writeAtomically(target, page);
  }
  return path;
}

/** A name that is safe in a shell and in a link, and that no other tld has. */
function fileNameFor(tld: string): string {
  const plain = tld.replace(/[^\w.-]+/g, '-').slice(0, 60);
  return plain === tld ? tld : `${plain}~${createHash('sha256').update(tld).digest('hex').slice(0, 12)}`;
}
