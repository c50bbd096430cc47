// The pipeline against hand-written peers. docs/performance.md explains the rows.
// Usage: npm run bench -- [--only ROW,ROW] [--rounds N] [--lines N] [--dir FOLDER] [--tree FOLDER] [--release CHECKOUT]
import { rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { answers } from './pipeline/answers.js';
import { printRace, race } from './pipeline/measure.js';
import { merge } from './pipeline/merge-levels.js';
import { queries, scan, small } from './pipeline/small-jobs.js';
import { workers } from './pipeline/spread.js';
import { Workspace } from './pipeline/workspace.js';

function againstPeers(form, speedUp, long) {
  const name = long ? 'long paths' : form;
  return async ({ space, lines, rounds, target }) => {
    const shape = { lines, long };
    const contenders = {
      ilm: space.ours(shape, form),
      Polars: space.peer('polars', shape, form),
      DuckDB: space.peer('duckdb', shape, form),
    };
    // It takes minutes, and no noise could change its rank.
    if (name === 'plain') contenders.pandas = (round) => round === 0 && space.peer('pandas', shape)();
    const results = await race(contenders, rounds);
    const { ilm, Polars, DuckDB } = results;
    printRace(`${lines} lines, ${name}`, results);
    printStages(ilm);
    target(`${name}: speed over the faster peer`, Math.min(Polars.wall, DuckDB.wall) / ilm.wall, '>=', speedUp);
    target(`${name}: memory in GB`, ilm.peak / 1e9, '<=', 1.6);
    target(`${name}: hive over the smaller peer's`, ilm.output / Math.min(Polars.output, DuckDB.output), '<=', 1);
  };
}

function printStages({ seconds, wall }) {
  const { start, ...stages } = seconds;
  const rest = wall - Object.values(stages).reduce((sum, each) => sum + each, 0);
  const parts = Object.entries({ ...stages, 'start and stop': rest }).map(
    ([stage, each]) => `${stage} ${each.toFixed(2)}`,
  );
  console.log(`Our stages in seconds: ${parts.join(', ')}`);
}

async function shapes({ space, lines, rounds, target }) {
  const variants = {
    usual: {},
    '20,000 tlds': { tlds: 20_000 },
    'one tld': { tlds: 1 },
    'nine tlds in ten unchanged': { changedTlds: 0.1 },
  };
  const results = await race(
    Object.fromEntries(Object.entries(variants).map(([name, shape]) => [name, space.ours({ lines, ...shape })])),
    rounds,
  );
  printRace(`${lines} lines in other shapes`, results);
  Object.values(results).forEach(printStages);
  target('20,000 tlds: time over the usual', results['20,000 tlds'].wall / results.usual.wall, '<=', 3);
  target('one tld: time over the usual', results['one tld'].wall / results.usual.wall, '<=', 1.5);
}

async function layouts({ space, lines, target }) {
  const contender = (layout) => space.ours({ lines: lines / 5, layout });
  const results = await race({ 'rc-gpfs': contender(), keyed: contender('keyed'), shown: contender('shown') }, 5);
  printRace(`${lines / 5} lines in three layouts`, results);
  for (const name of ['keyed', 'shown'])
    target(`${name}: time over rc-gpfs's layout`, results[name].wall / results['rc-gpfs'].wall, '<=', 1.3);
}

async function large({ space, lines, rounds, target }) {
  const shape = { lines: 10 * lines };
  await space.ourDayOne(shape);
  rmSync(space.listingPath(shape, 1), { force: true });
  const tenfold = space.ours(shape, 'plain', '--memory=2G');
  const results = await race(
    { usual: space.ours({ lines }), 'ten times the lines': (round) => round === rounds >> 1 && tenfold() },
    rounds,
  );
  const { usual, 'ten times the lines': big } = results;
  printRace(`${shape.lines} lines with --memory 2G`, results);
  printStages(big);
  target('ten times the lines: time over the usual', big.wall / usual.wall, '<=', 12);
  target('ten times the lines: memory in GiB', big.peak / 2 ** 30, '<=', 2);
}

const ROWS = {
  plain: againstPeers('plain', 2.4),
  long: againstPeers('plain', 1.9, true),
  gzip: againstPeers('gzip', 2),
  chunks: againstPeers('chunks', 2),
  layouts,
  shapes,
  small,
  queries,
  scan,
  workers,
  merge,
  large,
  answers,
};

const options = Object.fromEntries(
  ['only', 'rounds', 'lines', 'dir', 'tree', 'release'].map((name) => [name, { type: 'string' }]),
);
const { only, rounds = 3, lines = 5_000_000, dir, tree = '/usr', release } = parseArgs({ options }).values;
const chosen = only?.split(',') ?? Object.keys(ROWS);
if (!chosen.every((name) => name in ROWS)) throw new Error(`The rows are ${Object.keys(ROWS).join(', ')}.`);

const space = new Workspace(dir ?? join(tmpdir(), `ilm-bench-${process.pid}`));
const verdicts = {};
function target(name, value, relation, limit) {
  verdicts[name] = {
    measured: Number(value.toFixed(2)),
    target: `${relation} ${limit}`,
    met: relation === '<=' ? value <= limit : value >= limit,
  };
}
try {
  for (const name of chosen)
    await ROWS[name]({ space, lines: Number(lines), rounds: Number(rounds), tree, release, target });
} finally {
  console.table(verdicts);
  if (!dir) rmSync(space.folder, { recursive: true, force: true });
}
if (!Object.values(verdicts).every(({ met }) => met)) process.exitCode = 1;
