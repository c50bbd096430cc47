// Small spills give a short listing as many spills and slices as ten billion files would have.
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { inlineExecutor } from '../../dist/lib/base/threads/task.js';
import { convertChunks } from '../../dist/lib/pipeline/convert/convert.js';
import { splitListing } from '../../dist/lib/pipeline/convert/divide-stream.js';
import { mergeGroups, planGroupsTask } from '../../dist/lib/pipeline/partition/merge-spills.js';
import { planPartitionTask } from '../../dist/lib/pipeline/partition/plan.js';
import { writeBatches } from '../../dist/lib/pipeline/partition/write.js';
import { allowIngest } from '../../dist/lib/pipeline/run/allow.js';
import { openIngest } from '../../dist/lib/pipeline/run/open.js';
import { workPath } from '../../dist/lib/pipeline/run/run.js';
import { prepareDataDir } from '../../dist/lib/site/data-dir.js';
import { DAYS } from './workspace.js';

const SPILL_BYTES = 280_000;

/** The CPU time from spills to Parquet files. */
async function partition(space, lines, limit) {
  const folder = join(space.folder, 'current');
  rmSync(folder, { recursive: true, force: true });
  const context = { data: await prepareDataDir(folder), site: { devices: {} } };
  const listing = await space.listing({ lines, tlds: 1 }, 1);
  const run = openIngest(context, '0123456789ab', allowIngest(context, { device: 'bench', acq: DAYS[0], listing }));
  const executor = inlineExecutor(SPILL_BYTES);
  await convertChunks(run, 0, (await splitListing(run, executor)).units.length - 1, executor);
  const spills = readdirSync(workPath(run), { recursive: true }).filter((name) => name.endsWith('.rows')).length;
  const before = process.cpuUsage();
  await mergeGroups(run, 0, await executor.run(planGroupsTask, { run, limit }), executor);
  const { batches } = await executor.run(planPartitionTask, run);
  await writeBatches(run, 0, batches, executor);
  const { user, system } = process.cpuUsage(before);
  const seconds = (user + system) / 1e6;
  return { levels: limit === 0 ? 2 : 1, spills, slices: batches, seconds, 'ms a spill': (1000 * seconds) / spills };
}

export async function merge({ space, lines, target }) {
  const rows = [];
  for (const share of [20, 10]) rows.push(await partition(space, lines / share, Number.POSITIVE_INFINITY));
  for (const share of [4, 2, 1]) rows.push(await partition(space, lines / share, 0));
  console.table(rows);
  target(
    'four times the spills: time for each, in two levels',
    rows[4]['ms a spill'] / rows[2]['ms a spill'],
    '<=',
    1.6,
  );
}
