// One ingest under one fault, the same command again, and the checks.
import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { runQuery } from '../../dist/lib/results/query.js';
import { findSnapshot, leafFilePaths, listSnapshots, readLeaves } from '../../dist/lib/store/snapshot/catalog.js';
import { withService } from '../../dist/workers/service.js';
import { DAYS, ILM, ingestCommand } from '../pipeline/workspace.js';

const TIMEOUT_MS = 150_000;
/** A fault strikes soon after one of these appears among the work files. */
export const MOMENTS = {
  open: /run\.json/,
  split: /listing$/,
  convert: /rows-3-/,
  plan: /slices/,
  partition: /parquet-0/,
  staged: /staged$/,
  churn: /churn-\w+-0/,
  publish: /summary/,
};

const start = ([program, ...args]) =>
  execa(program, args, { reject: false, timeout: TIMEOUT_MS, killSignal: 'SIGKILL' });
const isRunning = (child) => child.exitCode === null && child.signalCode === null;

function listed(folder) {
  try {
    return fs.readdirSync(folder).map((name) => join(folder, name));
  } catch {
    return [];
  }
}

const processesOf = (data) =>
  listed('/proc').filter((pid) => /\d$/.test(pid) && readOrEmpty(`${pid}/cmdline`).includes(data));

function readOrEmpty(path) {
  try {
    return fs.readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

export async function resultsOf(data) {
  const sql = `SELECT 'rows', acq::TEXT, count(*), bit_xor(hash(history)) FROM history GROUP BY acq
    UNION ALL SELECT 'churn', log_dt::TEXT, count(*), bit_xor(hash(churn)) FROM churn GROUP BY log_dt ORDER BY ALL`;
  return runQuery(data, sql, async ({ batches }) => {
    for await (const rows of batches) return rows;
  });
}

/** Whenever a manifest stands, all its files must be there, whole. Gives the number of looks. */
async function watchAsReader(data, isOver) {
  let looks = 0;
  for (; !isOver(); looks++, await sleep(10)) {
    const manifest = findSnapshot(data, 'bench', DAYS[1]);
    try {
      for (const leaf of manifest ? readLeaves(data, manifest) : []) {
        assert.deepEqual(
          leafFilePaths(data, manifest, leaf).map((path) => fs.statSync(path).size),
          leaf.files.map((file) => file.size),
        );
      }
    } catch (error) {
      // A snapshot that was replaced between the two looks may have lost its files.
      if (findSnapshot(data, 'bench', DAYS[1])?.id === manifest.id) throw error;
    }
  }
  return looks;
}

function checkNothingRemains(data) {
  const files = fs.readdirSync(data, { recursive: true }).map((name) => join(data, name));
  assert.deepEqual(
    files.filter((path) => /\.(tmp|changing)$|\/work\/./.test(path)),
    [],
  );
  const published = listSnapshots(data, 'bench').flatMap((manifest) =>
    readLeaves(data, manifest).flatMap((leaf) => leafFilePaths(data, manifest, leaf)),
  );
  assert.deepEqual(files.filter((path) => path.endsWith('.parquet')).sort(), published.sort());
}

/** Whether an activity is on a later attempt, or the frozen worker held none. */
function retryProbe(data) {
  const deadline = Date.now() + 8000;
  return async (client) => {
    for await (const { workflowId } of client.workflow.list({ query: "ExecutionStatus = 'Running'" })) {
      const { pendingActivities } = (await client.workflow.getHandle(workflowId).describe()).raw;
      if (pendingActivities.some(({ attempt, state }) => attempt > 1 && state === 2)) return true;
    }
    return Date.now() > deadline || findSnapshot(data, 'bench', DAYS[1]) !== undefined;
  };
}

async function strikeRun(scene, fault, moment) {
  const { data, flags, args, random } = scene;
  const helpers = [];
  const startWorker = (pool = 'cpu') =>
    helpers[helpers.push(start([...ILM, 'worker', `--pool=${pool}`, '--drain=0', `--data=${data}`, ...flags])) - 1];
  const worker = fault.hasWorker && startWorker('main') && startWorker();
  const command = start(fault.hasWorker ? [...args, '--no-workers'] : args);
  try {
    while (
      isRunning(command) &&
      !listed(join(data, 'work'))
        .flatMap(listed)
        .some((path) => MOMENTS[moment].test(path))
    )
      await sleep(2);
    await sleep(random() * 30);
    const probe = retryProbe(data);
    if (!fault.hasWorker) await fault.strike({ ...scene, command });
    else
      await withService({ data, site: {} }, {}, ({ client }) =>
        fault.strike({ ...scene, command, worker, startWorker, isRetrying: () => probe(client) }),
      );
    return await command;
  } finally {
    for (const each of [command, ...helpers]) each.kill();
    await Promise.all([command, ...helpers]);
  }
}

/** Returns how the first command ended. */
export async function runCase({ disk, dayOne, listing, config, expected, random }, fault, moment) {
  const data = join(disk, 'data');
  await execa('cp', ['-a', dayOne, data]);
  const flags = [`--config=${config}`, '--memory=1G'];
  const args = ingestCommand(listing, data, DAYS[1], '--lines=20000', ...flags);
  let isOver = false;
  const attempts = async () => {
    const first = await strikeRun({ disk, data, flags, args, random }, fault, moment);
    assert(!first.timedOut, `The command hung:\n${first.stderr}`);
    if (first.exitCode === 0) assert.deepEqual(await resultsOf(data), expected);
    else if (first.exitCode !== undefined) assert.match(first.stderr, fault.mayFail ?? /^$/);
    const second = await start(args);
    assert.equal(second.exitCode, 0, second.stderr);
    return first.exitCode === 0 ? 'carried on' : second.stderr.includes('Resuming') ? 'resumed' : 'ran again';
  };
  const [ending] = await Promise.all([attempts().finally(() => (isOver = true)), watchAsReader(data, () => isOver)]);
  assert.deepEqual(await resultsOf(data), expected);
  checkNothingRemains(data);
  for (let waits = 0; processesOf(data).length > 0; waits++, await sleep(50)) assert(waits < 100, 'Processes remain.');
  return ending;
}
