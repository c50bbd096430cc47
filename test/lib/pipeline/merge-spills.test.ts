import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { seededRandom } from '../../../bench/listing.js';
import { inlineExecutor } from '../../../lib/base/threads/task.js';
import { mergeGroups, planGroupsTask } from '../../../lib/pipeline/partition/merge-spills.js';
import { workPath } from '../../../lib/pipeline/run/run.js';
import { readLeaves, requireSnapshot } from '../../../lib/store/snapshot/catalog.js';
import { line } from '../../helpers/listing.js';
import { convertRun, finishRun, ingest, newData, openRun, query } from '../../helpers/pipeline.js';

const random = seededRandom(3);
const below = (limit) => Math.floor(random() * limit);
// Some paths come twice, and some have no tld.
const lines = Array.from({ length: 6000 }, (_, at) =>
  line(`/home/${['a/', 'a/', 'a/', 'a/', 'b/', ''][below(6)]}${below(20_000)}`, {
    size: at,
    modify: `2025-01-${10 + below(9)}`,
  }),
);
const executor = () => inlineExecutor(70_000);
const spillsOf = (run) =>
  readdirSync(workPath(run), { recursive: true }).filter((name) => /^rows-.*\.rows$/.test(name));

async function grouped(data, device) {
  const run = openRun(data, lines, { device });
  await convertRun(run, executor());
  return { run, groups: await executor().run(planGroupsTask, { run, limit: 4 }) };
}

test('merging in groups first gives the same snapshot, whether all groups are merged or only some', async () => {
  const data = await newData();
  await ingest(data, lines, { device: 'direct' });
  for (const device of ['all', 'some']) {
    const { run, groups } = await grouped(data, device);
    expect(groups).toBeGreaterThan(2);
    // The second call is a retry.
    for (const end of [1, device === 'all' ? groups : 2]) await mergeGroups(run, 0, end, executor());
    expect(spillsOf(run).length === 0).toBe(device === 'all');
    await finishRun(run, executor());
  }
  const facts = async (device) => ({
    rows: await query(data, `SELECT path, size FROM files WHERE device = '${device}' ORDER BY path`),
    fingerprints: readLeaves(data, requireSnapshot(data, device)).map(({ fingerprint }) => fingerprint),
  });
  const direct = await facts('direct');
  expect(direct.rows.length).toBeLessThan(lines.length);
  expect([await facts('all'), await facts('some')]).toEqual([direct, direct]);
});

test('a spill that was damaged before its merge fails the run', async () => {
  const { run, groups } = await grouped(await newData(), 'fs');
  const path = join(workPath(run), spillsOf(run)[0]);
  writeFileSync(path, readFileSync(path).fill(7, 16, 17));
  await expect(mergeGroups(run, 0, groups, executor())).rejects.toThrow(/work files are damaged/);
});
