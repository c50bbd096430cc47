// Gathers what partitioning wrote into a snapshot that is complete but not yet published.

import { isAbsolute, join, relative } from 'node:path';
import { range } from '../../base/batches.js';
import { readJson } from '../../base/files.js';
import { isFarFuture } from '../../base/text/days.js';
import { counted } from '../../base/text/units.js';
import { ATTRIBUTES, LEAF_COLUMNS } from '../../store/snapshot/columns.js';
import { type Leaf, type Manifest, sumTotals } from '../../store/snapshot/manifest.js';
import { scanWarnings } from '../../store/snapshot/scan-report.js';
import { badLinesPath } from '../convert/bad-lines.js';
import { readListingPlan } from '../convert/plan.js';
import { savedSegments } from '../convert/segments.js';
import { addHash, damagedWork } from '../convert/spill.js';
import { snapshotLineWarnings, storedViews } from '../convert/views.js';
import { type Run, workPath } from '../run/run.js';
import { doStep, stepResult } from '../run/step-folder.js';
import { batchFolderName, type PartitionPlan, partitionPlanFolder } from './plan.js';
import { fingerprintOf, leafFileName, type StagedLeaf } from './unchanged.js';
import type { WrittenSlice } from './write.js';

export interface StagedSnapshot {
  manifest: Manifest;
  leaves: StagedLeaf[];
}

export function stageSnapshot(run: Run): Promise<StagedSnapshot> {
  return doStep(workPath(run, 'staged'), () => {
    const folder = partitionPlanFolder(run);
    const plan = stepResult<PartitionPlan>(folder);
    const slicesByTld = new Map<string, WrittenSlice[]>();
    for (const slice of range(0, plan.batches).flatMap((batch) =>
      stepResult<WrittenSlice[]>(workPath(run, batchFolderName(batch))),
    )) {
      if (!slicesByTld.get(slice.tld)?.push(slice)) slicesByTld.set(slice.tld, [slice]);
    }
    const written = readJson<[string, string][]>(join(folder, 'expected.json')).map(([tld, fingerprint]) =>
      joinSlices(run, tld, fingerprint, slicesByTld.get(tld) ?? []),
    );
    const leaves = [...written, ...readJson<StagedLeaf[]>(join(folder, 'kept.json'))]
      .map((staged) => ({ staged, order: Buffer.from(staged.leaf.tld ?? '') }))
      .sort((a, b) => a.order.compare(b.order))
      .map(({ staged }) => staged);
    return {
      manifest: describe(
        run,
        plan,
        leaves.map(({ leaf }) => leaf),
      ),
      leaves,
    };
  });
}

function joinSlices(run: Run, tldBytes: string, fingerprint: string, all: WrittenSlice[]): StagedLeaf {
  const tld = Buffer.from(tldBytes, 'latin1').toString() || null;
  const listed = all.reduce(
    (sum, { listed: { rows, hash } }) => ({ rows: sum.rows + rows, hash: addHash(sum.hash, hash) }),
    { rows: 0, hash: '0' },
  );
  // Every row that conversion wrote must have arrived, unchanged and once.
  if (fingerprintOf(listed) !== fingerprint) throw damagedWork(`tld "${tld}"`);
  const slices = all.filter((slice) => slice.rows > 0);
  const byColumn = (key: 'nulls' | 'memoryBytes'): number[] =>
    LEAF_COLUMNS.map((_, at) => slices.reduce((sum, slice) => sum + (slice[key][at] ?? 0), 0));
  const files = slices.map(({ rows, size, sha256, low }, at) => ({
    name: leafFileName(run, at),
    rows,
    size,
    sha256,
    low: at > 0 ? low : '',
  }));
  return {
    leaf: {
      tld,
      ...sumTotals(slices),
      fingerprint,
      files,
      nulls: byColumn('nulls'),
      memoryBytes: byColumn('memoryBytes'),
    },
    paths: slices.map((slice) => slice.path),
  };
}

function describe(run: Run, plan: PartitionPlan, leaves: Leaf[]): Manifest {
  const { id, device, acq, roots, listing } = run;
  const startedAt = run.scan?.view?.takenAt ?? run.startedAt;
  const totals = sumTotals(leaves);
  const repeatedPaths = plan.rows - totals.rows;
  const folder = relative(run.data, run.folder);
  const listingPlan = readListingPlan(run);
  const segments = savedSegments(run, listingPlan);
  const excludedLines = segments.reduce((sum, { excluded = 0 }) => sum + excluded, 0);
  const warnings = [
    ...new Set([...listingPlan.warnings, ...snapshotLineWarnings(run, segments)]),
    isFarFuture(run.acq) &&
      `${run.acq} is far in the future. If that is a slip, \`ilm prune --acq\` removes the snapshot.`,
    ...(run.scan?.report ? scanWarnings(run.scan.report) : []),
    ...(run.scan?.warnings ?? []),
    listingPlan.skipped &&
      `mmapplypolicy reports ${counted(listingPlan.skipped, 'entry', 'entries')} as skipped or in error. Their files count as deleted.`,
    plan.badLines > 0 &&
      `${counted(plan.badLines, 'bad line')} set aside in ${badLinesPath(run)}. Their files count as deleted.`,
    repeatedPaths > 0 && `${counted(repeatedPaths, 'line')} repeated a path. The entry modified last was kept.`,
    totals.unusualTimes > 0 &&
      `${counted(totals.unusualTimes, 'row')} kept with an unusual time (a year before 1678 or after 2261).`,
  ];
  return {
    ...{ id, device, acq, startedAt, ...totals, tlds: leaves.length, roots, listing },
    attributes: ATTRIBUTES.filter((name) =>
      leaves.some((leaf) => leaf.nulls[LEAF_COLUMNS.indexOf(name)] !== leaf.rows),
    ),
    folder: folder.startsWith('..') || isAbsolute(folder) ? run.folder : folder,
    parquetBytes: leaves.flatMap((leaf) => leaf.files).reduce((sum, file) => sum + file.size, 0),
    badLines: plan.badLines,
    repeatedPaths,
    scan: run.scan?.report,
    lacksChunk: listingPlan.hasGap,
    skippedEntries: listingPlan.skipped || undefined,
    exclusions: listingPlan.exclusions,
    views: storedViews(run, listingPlan.views),
    scannedAt: run.scan?.view && run.startedAt,
    excludedLines: excludedLines || undefined,
    warnings: warnings.filter((warning) => typeof warning === 'string'),
  };
}
