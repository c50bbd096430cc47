import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { describeProgress, ProgressDisplay } from '../../../cli/shared/runs/progress.js';
import { ilm, ilmJson } from '../../helpers/cli.js';
import { line } from '../../helpers/listing.js';
import { processesNaming } from '../../helpers/processes.js';
import { setUp } from './set-up.js';

test('two listings give snapshots, churn and answers, with no Slurm or GPFS', async () => {
  const { data, options, write } = setUp();
  const kept = line('/home/bo/\x1b[2Jkept');
  write('a_2025-01-01.list', [kept, line('/home/ana/old', { size: 7 })]);
  write('a_2025-01-03.list', [kept, line('/home/ana/new', { size: 2n ** 60n + 1n })]);
  const first = await ilm(['ingest', 'a_2025-01-01.list', '--device', 'fs', '--no-report'], options);
  expect(first.stdout).toMatch(/2 files, 107 B in 2 tlds\n.*nothing to compare with yet/);
  expect(first.stdout).toContain(join(data, 'hive/fs'));
  const second = await ilmJson(
    ['ingest', 'a_2025-01-03.list', '--device', 'fs', '--keep-flat', '--memory', '1G'],
    options,
  );
  expect(second).toMatchObject({
    acq: '2025-01-03',
    files: 2,
    churn: { prior_log_dt: '2025-01-01', created: 1, deleted_bytes: 7 },
  });
  expect(fs.readdirSync(second.paths.flat)).toEqual(['list-000.parquet']);
  expect([fs.readdirSync(join(data, 'work')), processesNaming(data)]).toEqual([[], []]);

  const offline = { ...options, env: { ...options.env, ILM_TEMPORAL_BIN: '/bin/false' } };
  expect(await ilmJson(['churn'], offline)).toMatchObject([
    { tld: 'ana', total: 2 },
    { tld: 'bo', total: 0 },
  ]);
  expect(await ilmJson(['du', '--device', 'fs', '--acq', '2025-01-01'], offline)).toMatchObject([
    { tld: 'bo', bytes: 100 },
    { tld: 'ana', bytes: 7 },
  ]);
  expect(await ilmJson(['snapshots'], offline)).toMatchObject([{ acq: '2025-01-01' }, { acq: '2025-01-03' }]);
  expect((await ilm(['query', 'SELECT max(size) AS size FROM files', '--json'], offline)).stdout).toContain(
    '"size": 1152921504606846977',
  );
  expect((await ilm(['query', 'SELECT path FROM history'], offline)).stdout).toContain('/home/bo/\\x1b[2Jkept');
  expect(await ilmJson(['status'], options)).toMatchObject([{ state: 'completed' }, { state: 'completed' }]);
});

test.each([
  [['ingest', 'missing.list', '--device', 'fs'], /missing\.list: no such file/],
  [['ingest', '.', '--device', '../up'], /device name "\.\.\/up" must be/],
  [['ingest', '.', '--device', 'fs', '--acq', '2025-02-30'], /--acq.*not a date/],
  [['run', 'nowhere'], /nowhere: no such directory/],
  [['run', '.', '--memory', '10M'], /10.0 MiB of memory is too little/],
  [['du'], /no snapshots in/],
  [['query', 'SELECT nothing FROM files'], /"nothing" not found/],
  [['query', "SELECT error('late') FROM range(3000000) t(n) WHERE n = 2999999"], /late/],
  [['cancel'], /nothing to cancel/],
])('ilm %j fails with its cause and no stack trace', async (args, message) => {
  const { exitCode, stderr } = await ilm(args, setUp().options);
  expect([exitCode, stderr]).toEqual([1, expect.stringMatching(message)]);
  expect(stderr).not.toMatch(/^\s+at /m);
});

test('progress has a rate and the time left, live on a terminal and in plain lines elsewhere', () => {
  expect(describeProgress({ stage: 'scan', done: 30, total: 20, unit: 'entries' }, 5)).toBe(
    'scan: 30 entries, 5 entries/s',
  );
  const shown = (isTTY) => {
    const written = [];
    const display = new ProgressDisplay({ isTTY, columns: 100, write: (text) => written.push(text) });
    for (const seconds of [0, 1, 10])
      display.show({ stage: 'convert', done: seconds * 2 ** 20, total: 40 * 2 ** 20, unit: 'bytes' }, seconds * 1000);
    return written;
  };
  const last = 'convert: 10.0 MiB (25%), 1.0 MiB/s, 30.0 s left';
  expect(shown(false)).toEqual([expect.stringContaining('convert: '), `1970-01-01T00:00:10Z ${last}\n`]);
  vi.stubEnv('TERM', 'xterm');
  expect(shown(true).at(-1)).toBe(`\r\x1b[K${last}`);
});
