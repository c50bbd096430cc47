// One path that always holds a device's newest report, for a bookmark, a web server or a mail from cron.
import { join } from 'node:path';
import { snapshotDays } from '../../store/snapshot/catalog.js';
import type { SnapshotName } from '../../store/snapshot/paths.js';

/** Where the report on this snapshot also lies. Undefined if the device has a later one. */
export function newestReportPath(data: string, { device, acq }: SnapshotName): string | undefined {
  return snapshotDays(data, device).at(-1) === acq ? join(data, 'reports', `${device}.html`) : undefined;
}
