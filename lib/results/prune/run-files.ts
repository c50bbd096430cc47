// The files that runs leave in their own folders.
import { existsSync, readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { daysBetween } from '../../base/text/days.js';
import type { Run } from '../../pipeline/run/run.js';
import { isWithin } from '../../site/grants.js';
import { devicesWithSnapshots } from '../../store/snapshot/catalog.js';
import { listDays } from '../history.js';
import type { Rule } from './rule.js';

const KINDS = {
  chunks: { folder: 'chunks', days: 'chunk_days' },
  flat: { folder: 'parquet', days: 'chunk_days' },
  listing: { folder: 'raw', days: 'listing_days' },
  report: { folder: 'reports', days: 'report_days' },
} as const satisfies Record<string, { folder: string; days: keyof Rule }>;

/** What follows the device in a folder's name. With one more underscore, the name could be another device's. */
const UNAMBIGUOUS_REST = /^[^_]+_(?:slurm|local)-[^_]+_(\d{4}-\d\d-\d\d)T[\d:-]+$/;

export interface OldFolder {
  kind: keyof typeof KINDS;
  acq: string;
  path: string;
  reason: string;
}

interface Standing {
  newest: string;
  /** The snapshots that are about to go. Their chunks and flat Parquet go too, unless the rule gives those a time. */
  leaving: ReadonlySet<string>;
  live: Run[];
}

/** Only folders directly in the data directory are considered, and no symlink is followed. */
export function oldRunFiles(
  data: string,
  device: string,
  rule: Rule,
  { newest, leaving, live }: Standing,
): OldFolder[] {
  return runFolders(data, device).flatMap(({ folder, acq }) => {
    if (live.some((run) => basename(run.folder) === basename(folder) || isWithin(run.listing, folder))) return [];
    return (Object.keys(KINDS) as OldFolder['kind'][]).flatMap((kind) => {
      const [path, days] = [join(folder, KINDS[kind].folder), rule[KINDS[kind].days]];
      const followsSnapshot = KINDS[kind].days === 'chunk_days' && leaving.has(acq);
      const isOld = days === undefined ? followsSnapshot : daysBetween(acq, newest) >= days;
      const reason = days === undefined ? 'its snapshot goes' : `${days} or more days before the newest snapshot`;
      return isOld && existsSync(path) ? [{ kind, acq, path, reason }] : [];
    });
  });
}

/** A folder belongs to the day of its snapshot. One that has none, since it was replaced, has the day in its name. */
function runFolders(data: string, device: string): { folder: string; acq: string }[] {
  const dayOf = (each: string): [string, string][] => listDays(data, each).map(({ folder, acq }) => [folder, acq]);
  const own = new Map(dayOf(device));
  // The folders of a device "a_b" start as those of "a" do.
  const lookalikes = devicesWithSnapshots(data).filter(
    (other) => other.startsWith(`${device}_`) || device.startsWith(`${other}_`),
  );
  const foreign = new Set(lookalikes.flatMap(dayOf).map(([folder]) => folder));
  const prefix = `list-policy_${device}_`;
  return readdirSync(data, { withFileTypes: true })
    .filter((entry) => entry.isDirectory() && entry.name.startsWith(prefix) && !foreign.has(entry.name))
    .flatMap(({ name }) => {
      const rest = name.slice(prefix.length);
      const acq = own.get(name) ?? UNAMBIGUOUS_REST.exec(rest)?.[1];
      return acq ? [{ folder: join(data, name), acq }] : [];
    })
    .sort((a, b) => a.acq.localeCompare(b.acq));
}
