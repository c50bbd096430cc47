// Runs the pipeline's steps in this process, in the workflow's order. It is for tests of the data path, which would
// otherwise spend their time starting servers.
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { randomId } from '../../lib/base/files.js';
import { inlineExecutor } from '../../lib/base/threads/task.js';
import { scanTree } from '../../lib/inventory/scan/scan.js';
import { compareBatches, planChurnTask } from '../../lib/pipeline/churn/steps.js';
import { convertChunks } from '../../lib/pipeline/convert/convert.js';
import { splitListing } from '../../lib/pipeline/convert/divide-stream.js';
import { writeFlatFiles } from '../../lib/pipeline/convert/flat.js';
import { exclusionOptions } from '../../lib/pipeline/gpfs/job.js';
import { planPartitionTask } from '../../lib/pipeline/partition/plan.js';
import { writeBatches } from '../../lib/pipeline/partition/write.js';
import { allowIngest, allowLifecycle } from '../../lib/pipeline/run/allow.js';
import { openIngest, openLifecycle } from '../../lib/pipeline/run/open.js';
import { publishTask } from '../../lib/pipeline/run/publish.js';
import { removeWork } from '../../lib/pipeline/run/run.js';
import { runQuery } from '../../lib/results/query.js';
import { prepareDataDir } from '../../lib/site/data-dir.js';
import { listingOf } from './listing.js';
import { scratch } from './scratch.js';

/** A new data directory, inside a folder that lasts for the current test. */
export const newData = () => prepareDataDir(join(scratch(), 'data'));

const contextOf = (data) => ({ data, site: { devices: {} } });

export async function convertRun(run, executor = inlineExecutor()) {
  const units = (await splitListing(run, executor)).units.length - 1;
  await convertChunks(run, 0, units, executor);
  if (run.keepFlat) await writeFlatFiles(run, 0, units, executor);
}

/** Everything short of publishing. Returns the churn plan's key. */
export async function stageRun(run, executor = inlineExecutor()) {
  await convertRun(run, executor);
  await writeBatches(run, 0, (await executor.run(planPartitionTask, run)).batches, executor);
  const { key, batches } = await executor.run(planChurnTask, run);
  await compareBatches(run, key, 0, batches, executor);
  return key;
}

export async function finishRun(run, executor = inlineExecutor()) {
  try {
    return await executor.run(publishTask, { run, key: await stageRun(run, executor) });
  } finally {
    await removeWork(run.data, run.id);
  }
}

/** `content` is a path, an array of lines, or the bytes of a file. `options` is the workflow's input. */
export function openRun(data, content, options = {}) {
  const listing = typeof content === 'string' ? content : join(dirname(data), `${randomId()}.list`);
  if (listing !== content) writeFileSync(listing, Array.isArray(content) ? listingOf(content) : content);
  const input = allowIngest(contextOf(data), { device: 'fs', acq: '2025-02-01', listing, ...options });
  return openIngest(contextOf(data), randomId(), input);
}

/** `memory` is one thread's, and a small one makes many spills and files. */
export async function ingest(data, content, { memory, ...options } = {}) {
  return finishRun(openRun(data, content, options), inlineExecutor(memory));
}

export async function scan(data, root, { isTiered, ...options } = {}) {
  const input = allowLifecycle(contextOf(data), { device: root, ...options }, 'fs');
  const run = openLifecycle(contextOf(data), randomId(), input);
  const request = { root, withDirs: run.scan.withDirs, data, output: run.listing, isTiered, ...exclusionOptions(run) };
  return finishRun({ ...run, scan: { ...run.scan, report: await scanTree(request, inlineExecutor()) } });
}

/** Row objects, with whole numbers as plain numbers where those are exact. */
export function query(data, sql) {
  const plain = (value) => (typeof value === 'bigint' && Number.isSafeInteger(Number(value)) ? Number(value) : value);
  return runQuery(data, sql, async ({ columns, batches }) => {
    const rows = [];
    for await (const batch of batches) {
      rows.push(...batch.map((row) => Object.fromEntries(columns.map((name, at) => [name, plain(row[at])]))));
    }
    return rows;
  });
}
