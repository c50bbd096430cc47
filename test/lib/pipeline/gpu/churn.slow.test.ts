// The GPU script, on Polars' CPU engine.
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { inlineExecutor } from '../../../../lib/base/threads/task.js';
import { planChurnTask } from '../../../../lib/pipeline/churn/steps.js';
import { compareOnGpu } from '../../../../lib/pipeline/gpu/engine.js';
import { planPartitionTask } from '../../../../lib/pipeline/partition/plan.js';
import { writeBatches } from '../../../../lib/pipeline/partition/write.js';
import { publishTask } from '../../../../lib/pipeline/run/publish.js';
import { IS_DIRECTORY_SQL } from '../../../../lib/store/snapshot/sql.js';
import { gpuOnCpu } from '../../../helpers/gpu.js';
import { line } from '../../../helpers/listing.js';
import { convertRun, ingest, newData, openRun, query } from '../../../helpers/pipeline.js';
import { scratch } from '../../../helpers/scratch.js';

const SMALL_MEMORY = 1 << 18;
const CHURN = 'SELECT * EXCLUDE (device, log_dt, prior_log_dt) FROM churn ORDER BY tld';
const CHURN_BY_DUCKDB = `
  WITH rows AS (SELECT * FROM history WHERE NOT ${IS_DIRECTORY_SQL}),
  old AS (FROM rows WHERE acq = '2025-02-01'), new AS (FROM rows WHERE acq = '2025-02-02'),
  pairs AS (
    SELECT coalesce(n.tld, o.tld) AS tld, n.size, o.size AS old_size, n.inode, n.generation, o.inode AS old_inode, o.generation AS old_generation,
      o.path IS NULL AS c, n.path IS NULL AS d, coalesce(n.modify <> o.modify, false) AS m, n.access <> o.access AS a,
      n.size <> o.size OR n.uid <> o.uid OR n.gid <> o.gid OR n.mode <> o.mode OR n.pool <> o.pool AS meta
    FROM old o FULL JOIN new n ON o.path = n.path AND o.path_bytes IS NOT DISTINCT FROM n.path_bytes),
  marked AS (SELECT *, c AND EXISTS (FROM pairs q WHERE q.d AND q.old_inode = p.inode AND q.old_generation = p.generation) AS mv FROM pairs p)
  SELECT tld, count(*) FILTER (c) AS created, coalesce(sum(size) FILTER (c), 0) AS created_bytes,
    count(*) FILTER (d) AS deleted, coalesce(sum(old_size) FILTER (d), 0) AS deleted_bytes,
    count(*) FILTER (m) AS modified, coalesce(sum(size) FILTER (m), 0) AS modified_bytes,
    coalesce(sum(coalesce(size, 0) - coalesce(old_size, 0)) FILTER (m), 0) AS modified_bytes_net, count(*) FILTER (c OR d OR m) AS total,
    count(*) FILTER (a AND NOT m) AS accessed, coalesce(sum(size) FILTER (a AND NOT m), 0) AS accessed_bytes,
    count(*) FILTER (meta AND NOT m) AS metadata_changed, count(*) FILTER (mv) AS moved, coalesce(sum(size) FILTER (mv), 0) AS moved_bytes
  FROM marked GROUP BY tld ORDER BY tld`;

function sampleDay(seed, ownTld) {
  const times = ['2025-01-01 00:00:00.000001', '2025-01-01 00:00:00.000002'];
  const fields = fc.record({
    inode: fc.oneof(fc.integer({ min: 1, max: 3000 }), fc.constant(2n ** 64n - 5n)),
    generation: fc.constantFrom(1, 2),
    size: fc.constantFrom(0, 7, 7, 7, 2 ** 40, ''),
    modify: fc.constantFrom(...times),
    access: fc.constantFrom(...times, ''),
    uid: fc.constantFrom(1, 1, 1, 2),
    mode: fc.constantFrom('-rw-r--r--', '-rw-r--r--', '-rw-r--r--', 'drwxr-xr-x'),
  });
  // The first two endings show as the same text.
  const name = fc.tuple(
    fc.constantFrom('/home/a', '/home/a', '/home/b*', '/nowhere', ownTld),
    fc.nat(900),
    fc.constantFrom('\xc4', '%C4', '\xc3\xa9'),
  );
  const rows = new Map(
    fc
      .sample(fc.tuple(name, fields), { seed, numRuns: 6000 })
      .map(([[tld, n, end], values]) => [`${tld}/${end}${n}`, values]),
  );
  return [...rows].map(([path, values]) => line(Buffer.from(path, 'latin1'), values));
}

test('it counts what the CPU and DuckDB count', async () => {
  const [onGpu, onCpu] = [await newData(), await newData()];
  const [before, after] = [sampleDay(1, '/home/left'), sampleDay(2, '/home/joined')];
  for (const data of [onGpu, onCpu]) await ingest(data, before, { memory: SMALL_MEMORY });
  await ingest(onCpu, after, { acq: '2025-02-02', memory: SMALL_MEMORY });

  const [run, executor] = [openRun(onGpu, after, { acq: '2025-02-02' }), inlineExecutor(SMALL_MEMORY)];
  await convertRun(run, executor);
  await writeBatches(run, 0, (await executor.run(planPartitionTask, run)).batches, executor);
  const { key, batches } = await executor.run(planChurnTask, run);
  const site = { gpu: { python: await gpuOnCpu(join(scratch(), 'python')) } };
  expect(await compareOnGpu(site, run, key, batches, executor.pulse)).toBe(0);
  const { churn } = await executor.run(publishTask, { run, key });

  expect(Object.values(churn)).not.toContain('0');
  expect(await query(onGpu, CHURN)).toEqual(await query(onCpu, CHURN));
  expect(await query(onGpu, CHURN)).toEqual(await query(onGpu, CHURN_BY_DUCKDB));
});
