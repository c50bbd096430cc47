// The rows that compare us with a bare Temporal, a bare DuckDB query and find.
import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { packagePath } from '../../dist/lib/base/package.js';
import { sqlString } from '../../dist/lib/base/sql.js';
import { findTemporalBinary } from '../../dist/workers/embedded/binary.js';
import { freePort } from '../../dist/workers/embedded/server.js';
import { measure, printRace, race } from './measure.js';
import { DAYS, ILM } from './workspace.js';

const ROUNDS = 7;
const script = (name, ...args) => [process.execPath, packagePath('bench/pipeline', name), ...args];
const sum = (run, key) => JSON.parse(run.stdout).reduce((total, row) => total + Number(row[key]), 0);

export async function small({ space, target }) {
  const { bundleWorkflowCode, DefaultLogger } = await import('@temporalio/worker');
  const [bundle, database] = ['bare-bundle.js', 'bare.db'].map((name) => join(space.folder, name));
  const { code } = await bundleWorkflowCode({
    workflowsPath: packagePath('bench/pipeline/bare-workflow.js'),
    logger: new DefaultLogger('WARN'),
  });
  fs.writeFileSync(bundle, code);
  const binary = await findTemporalBinary({}, console.error);
  const bare = async () => {
    fs.rmSync(database, { force: true });
    return measure(script('bare-temporal.js', binary, database, await freePort(), bundle));
  };
  const results = await race({ ilm: space.ours({ lines: 100, tlds: 4 }), 'bare Temporal': bare }, ROUNDS);
  printRace('A listing of 100 lines', results);
  target('100 lines: time over a bare Temporal start', results.ilm.wall / results['bare Temporal'].wall, '<=', 3);
}

export async function queries({ space, lines, target }) {
  await space.ours({ lines })();
  const data = join(space.folder, 'current');
  const day = (at) =>
    `read_parquet(${sqlString(`${data}/hive/bench/*/acq=${DAYS[at]}/*.parquet`)}, hive_partitioning = true)`;
  const cases = {
    du: [
      'bytes',
      `SELECT tld, count(*) AS files, sum(size) AS bytes, sum(kballoc) FROM ${day(1)} GROUP BY tld ORDER BY bytes DESC`,
    ],
    churn: [
      'total',
      `SELECT coalesce(a.tld, b.tld), count(*) AS total FROM ${day(0)} a FULL JOIN ${day(1)} b ON a.path = b.path
       WHERE a.modify IS DISTINCT FROM b.modify GROUP BY 1`,
    ],
  };
  for (const [name, [key, sql]] of Object.entries(cases)) {
    const ilm = () => measure([...ILM, name, '--json', `--data=${data}`]);
    const results = await race(
      { ilm, 'bare query': () => measure(script('bare-query.js', sql)) },
      name === 'du' ? ROUNDS : 3,
    );
    assert.equal(sum(results.ilm, key), sum(results['bare query'], key));
    printRace(`ilm ${name}`, results);
    target(`ilm ${name}: time over the bare query`, results.ilm.wall / results['bare query'].wall, '<=', 1.5);
  }
}

export async function scan({ space, tree, target }) {
  const output = join(space.folder, 'scan.out');
  const times = (letter) => `%${letter}Y-%${letter}m-%${letter}d %${letter}T`;
  const fields = `%i 0 0  |size=%s|kballoc=%k|access=${times('A')}|create=%B+|modify=${times('T')}|uid=%U|gid=%G|mode=%M|change=${times('C')}|nlink=%n| -- %p\\0`;
  const find = async () => {
    const run = await measure(['find', tree, '-xdev', '-type', 'f', '-fprintf', output, fields], { TZ: 'UTC' });
    return { ...run, files: fs.readFileSync(output, 'latin1').split('\0').length - 1 };
  };
  await find();
  const results = await race({ ilm: () => measure(script('scan-only.js', tree, output)), find }, ROUNDS);
  assert.equal(Number(results.ilm.stdout), results.find.files);
  assert(results.find.files >= 100_000, `${tree} has under 100,000 files. Name a larger tree with --tree.`);
  printRace(`Scanning ${results.find.files} files in a cached tree`, results);
  target('scan: time over find', results.ilm.wall / results.find.wall, '<=', 1);
}
