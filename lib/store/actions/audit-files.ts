// Where the audit log lies. Tiering writes it, and the planner reads it to learn what a snapshot no longer shows.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { unlessMissing } from '../../base/errors.js';
import type { Manifest } from '../snapshot/manifest.js';

/** File systems round times down, and a file server's clock may be behind. */
const CLOCK_SLACK_MS = 60_000;

/** All of them, or those in one folder of the log. */
export function auditFiles(data: string, folder: string = ''): string[] {
  const root = join(data, 'actions', folder);
  const names = unlessMissing(() => readdirSync(root, { recursive: true, encoding: 'utf8' })) ?? [];
  return names.filter((name) => name.endsWith('.jsonl')).map((name) => join(root, name));
}

/** Those that may hold an entry of this time or a later one. */
export function auditFilesSince(data: string, since: string, folder?: string): string[] {
  const earliest = Date.parse(since) - CLOCK_SLACK_MS;
  return auditFiles(data, folder).filter((file) => statSync(file).mtimeMs >= earliest);
}

/** The time after which a move may be missing from the snapshot. A listing can be days older than its ingest. */
export function snapshotTime({ acq, startedAt, scan }: Pick<Manifest, 'acq' | 'startedAt' | 'scan'>): string {
  const dayStart = Date.parse(acq);
  // The day may be that of any time zone, so it ends up to 36 hours after it starts in UTC.
  const isOlderListing = !scan && Date.parse(startedAt) > dayStart + 36 * 3_600_000;
  return isOlderListing ? new Date(dayStart).toISOString() : startedAt;
}
