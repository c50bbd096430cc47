import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { describeProgress, ProgressDisplay } from '../../../cli/shared/runs/progress.js';
import { BIN, ilm, ilmJson } from '../../helpers/cli.js';
import { line } from '../../helpers/listing.js';
import { processesNaming, until } from '../../helpers/processes.js';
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

test('a malformed line fails the run at once, and says where and why', async () => {
  const { data, options, write } = setUp();
  write('x.list', [line('/home/a/f'), line('/home/a/g', { uid: 'root' })]);
  const args = ['ingest', 'x.list', '--device', 'fs', '--acq', '2025-01-01'];
  const { exitCode, stdout, stderr } = await ilm(args, options);
  expect([exitCode, stdout]).toEqual([1, '']);
  expect(stderr).toMatch(/error: .*x\.list:2: bad line: uid is "root".*--max-bad-lines.*$/);
  expect([fs.existsSync(join(data, 'hive')), fs.readdirSync(join(data, 'work'))]).toEqual([false, []]);
  expect(await ilmJson(['status'], options)).toMatchObject([
    { state: 'failed', error: expect.stringContaining('x.list:2') },
  ]);
  expect(await ilm([...args, '--max-bad-lines', '1'], options)).toMatchObject({
    exitCode: 2,
    stdout: expect.stringContaining('bad-lines.txt'),
  });
  expect((await ilm(['status'], options)).stdout).toMatch(/ incomplete .* lacks the files of 1 bad line/);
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

test('an unreadable directory is a warning and a partial success, also in later churn', async () => {
  const { cwd, options, through } = setUp();
  execFileSync('bash', ['-c', 'mkdir -p tree/{open,shut}; touch tree/{open,shut}/f'], { cwd });
  await ilmJson(['run', 'tree', '--acq', '2025-01-01'], options);
  fs.chmodSync(join(cwd, 'tree/shut'), 0);
  const unprivileged = process.getuid() === 0 ? ['setpriv', '--bounding-set=-dac_override,-dac_read_search'] : [];
  const { exitCode, stderr } = await through(...unprivileged, process.execPath, BIN, 'run', 'tree');
  const warning = /warning: .*1 unreadable entry.*does not count them as deleted.*tree\/shut \(EACCES\)/;
  expect([exitCode, stderr]).toEqual([2, expect.stringMatching(warning)]);
  expect((await ilm(['churn', '--device', 'tree'], options)).stderr).toMatch(/is incomplete.*tree\/shut \(EACCES\)/);
});

test('a detached run finishes by itself', async () => {
  const { data, options, write } = setUp();
  write('x.list', [line('/home/a/f')]);
  const { id, log } = await ilmJson(['ingest', 'x.list', '--device', 'fs', '--acq', '2025-01-01', '--detach'], options);
  await until(() => processesNaming(data).length === 0, 100);
  expect(fs.readFileSync(log, 'utf8')).toContain('1 file, 100 B');
  expect(await ilmJson(['status', id, '--wait'], options)).toMatchObject({ files: 1 });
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
  process.env.TERM = 'xterm';
  expect(shown(true).at(-1)).toBe(`\r\x1b[K${last}`);
});
