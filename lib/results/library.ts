// What the package offers for reading snapshots. None of it needs Temporal.
import type { RecordBatch } from 'apache-arrow';
import type { ChurnRow } from '../pipeline/churn/counts.js';
import { type ContextOptions, loadContext } from '../site/context.js';
import { arrowBatches, type BatchSelection } from '../store/snapshot/arrow.js';
import { chooseDevice, findNeighbours, requireSnapshot } from '../store/snapshot/catalog.js';
import { type Caveats, caveatsOf } from '../store/snapshot/caveats.js';
import type { Manifest } from '../store/snapshot/manifest.js';
import { usageInNumbers } from '../store/usage/usage.js';
import type { MovedSince } from '../tiering/moved-since.js';
import { measureIfOld } from './old-usage.js';

export interface SnapshotChoice extends ContextOptions {
  /** By default the only one. */
  device?: string;
  /** By default the newest. */
  acq?: string;
  /** Hears that a snapshot is incomplete, or has lost most of its files. By default that is a process warning. */
  onWarning?(message: string): void;
}

export interface SnapshotFacts extends Caveats {
  device: string;
  acq: string;
  /** Names that are not directories. */
  files: number;
  /** The size as `ilm du` gives it. */
  usage?: ReturnType<typeof usageInNumbers>;
  /** Set if plans have moved files that the snapshot still shows as they were. */
  movedSince?: MovedSince;
}

/** A snapshot's rows as Arrow batches, by tld and then by path. */
export async function* readSnapshot(options: SnapshotChoice & BatchSelection = {}): AsyncGenerator<RecordBatch> {
  const { data, manifest } = await choose(options);
  warn(manifest, options);
  yield* arrowBatches(data, manifest, options);
}

/**
 * The churn of each tld since `priorAcq`, by default the snapshot before. A first snapshot gives no rows.
 * It computes on the calling thread and stores nothing.
 */
export async function calculateChurn(options: SnapshotChoice & { priorAcq?: string } = {}): Promise<ChurnRow[]> {
  const { data, manifest: later } = await choose(options);
  const earlier = options.priorAcq
    ? requireSnapshot(data, later.device, options.priorAcq)
    : findNeighbours(data, later.device, later.acq).prior;
  if (!earlier) return [];
  warn(earlier, options);
  warn(later, options);
  return (await import('../pipeline/churn/calculate.js')).compareSnapshots(data, earlier, later);
}

/** A snapshot's date and size, what it lacks, and what plans have moved since. */
export async function describeSnapshot(options: SnapshotChoice = {}): Promise<SnapshotFacts> {
  const { data, manifest } = await choose(options);
  const { device, acq, rows, directories, usage } = await measureIfOld(data, manifest);
  const { movedSince } = await import('../tiering/moved-since.js');
  return {
    device,
    acq,
    files: rows - directories,
    usage: usage && usageInNumbers(usage),
    movedSince: movedSince(data, manifest),
    ...caveatsOf(manifest),
  };
}

async function choose(options: SnapshotChoice): Promise<{ data: string; manifest: Manifest }> {
  const context = await loadContext(options);
  const { data } = context;
  return { data, manifest: requireSnapshot(data, chooseDevice(context, options.device), options.acq) };
}

function warn(manifest: Manifest, { onWarning }: SnapshotChoice): void {
  for (const message of caveatsOf(manifest).warnings) {
    if (onWarning) onWarning(message);
    else process.emitWarning(message, 'IlmSnapshotWarning');
  }
}
