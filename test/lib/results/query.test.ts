import { expect, test } from 'vitest';
import { collect } from '../../../lib/results/analysis.js';
import { runQuery } from '../../../lib/results/query.js';
import { VIEWS } from '../../../lib/results/query-views.js';
import { line } from '../../helpers/listing.js';
import { ingest, newData, query } from '../../helpers/pipeline.js';
import { withDays } from '../../helpers/results.js';

test('a device and a day narrow the views, and memory is limited', async () => {
  const { data, run } = await withDays({ '2025-02-01': [line('/home/a/1')], '2025-02-02': [line('/home/a/2')] });
  await ingest(data, [line('/home/a/3')], { device: 'other', acq: '2025-02-02' });
  const values = async (sql, options) => (await runQuery(data, sql, ({ batches }) => collect(batches), options)).flat();
  expect(await values('SELECT path FROM files ORDER BY 1')).toEqual(['/home/a/2', '/home/a/3']);
  expect(await values('SELECT path FROM history ORDER BY 1', { device: 'fs' })).toEqual(['/home/a/1', '/home/a/2']);
  expect(await values('SELECT path FROM history', { acq: '2025-02-01' })).toEqual(['/home/a/1']);
  expect(await values('SELECT tld FROM churn', { device: 'fs' })).toEqual(['a']);
  expect(await values('SELECT tld FROM churn', { acq: '2025-02-01' })).toEqual([]);
  await expect(values('FROM files', { acq: '2025-02-03' })).rejects.toThrow('No device has a snapshot of 2025-02-03');

  const sql = "SELECT path, current_setting('memory_limit') AS memory FROM files";
  const { stdout, stderr } = await run(
    'query',
    sql,
    '--device',
    'fs',
    '--acq',
    '2025-02-01',
    '--memory',
    '300M',
    '--json',
  );
  expect(JSON.parse(stdout)).toEqual([{ path: '/home/a/1', memory: '300.0 MiB' }]);
  expect(stderr).toBe('files: snapshot of fs for 2025-02-01');
});

test('a query that fails after its first rows is an error, not a short answer', async () => {
  const sql = "SELECT if(i < 300000, i, error('late')) FROM range(400000) t(i)";
  await expect(query(await newData(), sql)).rejects.toThrow(/incomplete|late/);
});

test('every view can be read in a data directory that holds nothing', async () => {
  const counts = Object.keys(VIEWS).map((view) => `(SELECT count(*) FROM ${view}) AS ${view}`);
  expect(await query(await newData(), `SELECT ${counts}`)).toEqual([
    { files: 0, history: 0, churn: 0, snapshots: 0, quotas: 0, quota_history: 0, actions: 0, objects: 0 },
  ]);
});
