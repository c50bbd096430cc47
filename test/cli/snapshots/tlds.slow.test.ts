import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { BIN, ilm, ilmJson } from '../../helpers/cli.js';
import { line } from '../../helpers/listing.js';
import { setUp } from './set-up.js';

test('3,000 tlds are written and read under a limit of 256 open files', async () => {
  const { write, through } = setUp();
  write(
    'x.list',
    Array.from({ length: 6000 }, (_, at) => line(`/home/u ${at % 3000}/${at}`)),
  );
  const limited = (...args) => through('prlimit', '--nofile=256', process.execPath, BIN, ...args, '--json');
  const ingested = await limited('ingest', 'x.list', '--device', 'fs', '--acq', '2025-01-01', '--lines', '20');
  expect(ingested.exitCode, ingested.stderr).toBe(0);
  const counted = await limited('query', 'SELECT count(DISTINCT tld) AS tlds, sum(size) AS bytes FROM files');
  expect(JSON.parse(counted.stdout || 'null'), counted.stderr).toEqual([{ tlds: 3000, bytes: 600_000 }]);
});

test('scanning one project neither reads the others nor counts them as deleted', async () => {
  const { cwd, options } = setUp();
  execFileSync('bash', ['-c', 'mkdir -p all/{p,q}; touch all/p/f all/q/{f,g,h}'], { cwd });
  await ilmJson(['run', 'all', '--device', 'all', '--acq', '2025-01-01'], options);
  expect(await ilmJson(['run', 'all/p', '--root', 'all'], options)).toMatchObject({
    scan: { entries: 1 },
    churn: null,
  });
  expect(await ilmJson(['query', 'FROM churn'], options)).toEqual([]);
  expect((await ilm(['run', 'all/p', '--device', 'all'], options)).stderr).toMatch(
    /device "all" is .*all, not .*all\/p/,
  );
});
