import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import Database from 'libsql';
import { afterAll, afterEach, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { prepareDataDir } from '../../lib/site/data-dir.js';
import { findTemporalBinary } from '../../workers/embedded/binary.js';
import { prepareDatabase } from '../../workers/embedded/database.js';
import { joinEmbeddedServer } from '../../workers/embedded/server.js';
import { setAsideFolders } from '../../workers/embedded/set-aside.js';
import { serverFiles } from '../../workers/embedded/state.js';
import { withService } from '../../workers/service.js';
import { BIN, cleanEnv, ilm, ilmJson } from '../helpers/cli.js';
import { writeProgram } from '../helpers/cluster.js';
import { newData } from '../helpers/pipeline.js';
import { processesNaming } from '../helpers/processes.js';
import { makeFolder, removeFolder, scratch } from '../helpers/scratch.js';
import { tieringSite } from '../helpers/tiering.js';

const DAY_MS = 86_400_000;
const site = { devices: {} };
const quiet = () => {};

let folder: string;
let binary: string;
/** As release 0.1.0 left it: with a retention of a day, and no record of its program. */
let healthy: string;

beforeAll(async () => {
  folder = makeFolder();
  binary = await findTemporalBinary(site, quiet);
  const data = await prepareDataDir(folder);
  await (await joinEmbeddedServer({ data, site }, quiet)).release();
  healthy = serverFiles(data).database;
});
afterAll(() => removeFolder(folder));
afterEach(() => vi.unstubAllEnvs());

async function withDatabase(given) {
  const data = given ?? (await newData());
  const files = serverFiles(data);
  fs.mkdirSync(files.folder);
  for (const suffix of ['', '-journal'])
    if (fs.existsSync(healthy + suffix)) fs.copyFileSync(healthy + suffix, files.database + suffix);
  run(files.database, 'SELECT 1 FROM shards');
  return { data, files, context: { data, site } };
}

function run(path, sql) {
  const database = new Database(path);
  database.exec(sql);
  database.close();
}

function overwrite(path, position) {
  const fd = fs.openSync(path, 'r+');
  fs.writeSync(fd, Buffer.alloc(8192, 'garbage'), 0, 8192, position);
  fs.closeSync(fd);
}

test.each([
  ['garbage', (path) => overwrite(path, 0), /it is not a database/],
  ['garbage in the middle', (path) => overwrite(path, 40_960), /corrupt/],
  ['a lost end', (path) => fs.truncateSync(path, 300_000), /cut short/],
  ['half a schema', (path) => run(path, 'DROP TABLE executions_visibility'), /schema is incomplete/],
  ["another version's schema", (path) => run(path, 'ALTER TABLE shards ADD later INT'), /another version/],
])('a database with %s is set aside whole', async (_, damage, reason) => {
  const { data, files, context } = await withDatabase();
  damage(files.database);
  const content = fs.readFileSync(files.database);
  const log = vi.fn();
  await prepareDatabase(context, log, false);
  const [aside] = setAsideFolders(data);
  expect(log.mock.calls).toEqual([[expect.stringMatching(reason)]]);
  expect(fs.readFileSync(join(aside, 'temporal.db')).equals(content)).toBe(true);
  expect(fs.existsSync(files.database)).toBe(false);
});

test('a command goes on past a database on which the server cannot start, and names the plans that it strands', async () => {
  const tiering = await tieringSite();
  tiering.write('a');
  await tiering.scan();
  const [kept, dropped] = [
    await tiering.plan({ policy: tiering.policy() }),
    await tiering.plan({ policy: tiering.policy() }),
  ];
  const { files } = await withDatabase(tiering.data);
  run(files.database, "UPDATE cluster_metadata_info SET data = x'ffffffff'");
  const { env } = tiering;
  const { exitCode, stderr } = await ilm(['cancel', dropped.id], { env });
  expect([exitCode, stderr]).toEqual([
    0,
    expect.stringMatching(/cannot start on what it holds.*set aside.*The schedules/s),
  ]);
  expect(stderr).toContain(`ilm approve ${kept.id}`);
  expect(await ilmJson(['approve', kept.id], { env })).toMatchObject({ done: 1 });
});

test('a server that is killed in its first start is started afresh', async () => {
  const data = await newData();
  const { database } = serverFiles(data);
  const script = `
    [ -e "$0.done" ] && exec "${binary}" "$@"
    touch "$0.done"
    "${binary}" "$@" &
    until [ -s "${database}" ]; do :; done
    kill -9 $!; wait`;
  vi.stubEnv('ILM_TEMPORAL_BIN', writeProgram(join(scratch(), 'temporal'), script));
  const log = vi.fn();
  await (await joinEmbeddedServer({ data, site }, log)).release();
  expect(log.mock.calls).toEqual([[expect.stringContaining('schema is incomplete')]]);
});

test('the database of a release opens though TMPDIR does not exist', async () => {
  const { context } = await withDatabase();
  vi.stubEnv('ILM_TEMPORAL_BIN', binary);
  vi.stubEnv('TMPDIR', join(scratch(), 'absent'));
  const log = vi.fn();
  expect(await prepareDatabase(context, log, false)).toBe(binary);
  expect(log).not.toHaveBeenCalled();
});

test('a healthy database keeps its program, outlasts passing failures, and keeps runs for 30 days', async () => {
  const { data, files, context } = await withDatabase();
  const { ino } = fs.statSync(files.database);
  const closedAt = Date.now();
  await withService(context, {}, async ({ client }) => {
    const handle = await client.workflow.start('any', { workflowId: 'kept', taskQueue: 'none' });
    // Far less than any run takes.
    await new Promise((resolve) => setTimeout(resolve, 400));
    await handle.terminate();
  });
  const database = new Database(files.database);
  const [last] = database.prepare('SELECT max(visibility_timestamp) FROM timer_tasks').raw().get();
  database.close();
  expect(Math.floor((Date.parse(last) - closedAt) / DAY_MS)).toBe(30);

  const other = writeProgram(join(scratch(), 'temporal'), 'echo "Error: out of order"; exit 1');
  vi.stubEnv('PATH', `${join(other, '..')}:${process.env.PATH}`);
  expect(await prepareDatabase(context, quiet, false)).toBe(binary);
  const taken = createServer().listen(0, '127.0.0.1');
  await once(taken, 'listening');
  onTestFinished(() => void taken.close());
  await expect(joinEmbeddedServer(context, quiet, { port: taken.address().port })).rejects.toThrow('is in use');
  vi.stubEnv('ILM_TEMPORAL_BIN', other);
  await expect(joinEmbeddedServer(context, quiet)).rejects.toThrow('did not start: Error: out of order');

  fs.chmodSync(files.database, 0);
  const unprivileged = process.getuid() === 0 ? ['--bounding-set=-dac_override,-dac_read_search'] : [];
  const denied = spawnSync('setpriv', [...unprivileged, process.execPath, BIN, 'status', '--data', data], {
    env: cleanEnv,
  });
  expect(String(denied.stderr)).toContain('is left as it is');
  expect([setAsideFolders(data), fs.statSync(files.database).ino]).toEqual([[], ino]);
});

test('a copy of a data directory starts its server without a trial of the program', async () => {
  const data = await newData();
  const starts = join(scratch(), 'starts');
  vi.stubEnv(
    'ILM_TEMPORAL_BIN',
    writeProgram(join(scratch(), 'temporal'), `echo "$1" >>'${starts}'; exec '${binary}' "$@"`),
  );
  await (await joinEmbeddedServer({ data, site }, quiet)).release();
  const copy = join(scratch(), 'copy');
  fs.cpSync(data, copy, { recursive: true });
  await (await joinEmbeddedServer({ data: copy, site }, quiet)).release();
  expect(fs.readFileSync(starts, 'utf8')).toBe('server\nserver\n');
});

test('a server that has lost its keeper gets no rival, and its users find the next one', async () => {
  const data = await newData();
  const files = serverFiles(data);
  const first = await joinEmbeddedServer({ data, site }, quiet);
  onTestFinished(() => first.release());
  const keeper = processesNaming(data).find(({ args }) => args[1].endsWith('keeper.js'));
  process.kill(keeper.pid, 'SIGKILL');
  await vi.waitUntil(() => !fs.existsSync(`/proc/${keeper.pid}`), { timeout: 60_000 });

  // From another PID namespace, its id leads nowhere.
  const pid = fs.readFileSync(files.pid);
  fs.writeFileSync(files.pid, String(keeper.pid));
  const refusal = await joinEmbeddedServer({ data, site }, quiet).catch((error) => error.message);
  fs.writeFileSync(files.pid, pid);
  await (await joinEmbeddedServer({ data, site }, quiet)).release();
  expect(refusal).toContain('cannot be stopped from here');
  const connection = await Connection.connect({ address: `127.0.0.1:${first.port}` });
  onTestFinished(() => connection.close());
  expect((await new Client({ connection }).workflow.count()).count).toBe(0);
});
