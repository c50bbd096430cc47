import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { BIN, ilm, ilmJson } from '../../helpers/cli.js';
import { line } from '../../helpers/listing.js';
import { processesNaming, until } from '../../helpers/processes.js';
import { setUp } from './set-up.js';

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
