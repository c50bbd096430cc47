// Recall signals with duplicates, across continue-as-new and a killed worker. docs/integration.md has the figures.
// Usage: node bench/recall-desk.js [--signals N] [--files N]
import { mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { Mover } from '../dist/lib/mover/hsm/mover.js';
import { auditFiles, readAudit } from '../dist/lib/tiering/audit.js';
import { recallStore } from '../dist/lib/tiering/recall/store.js';
import { startKillableWorker, startServer, writeOneMachine } from '../test/helpers/one-machine.js';
import { recallStorm } from '../test/helpers/recall-storm.js';

const options = { signals: { type: 'string', default: '10000' }, files: { type: 'string', default: '2000' } };
const [signals, files] = ['signals', 'files'].map((name) => Number(parseArgs({ options }).values[name]));
const contentOf = (path) => Buffer.alloc(16_384, path);

const root = realpathSync(mkdtempSync(join(tmpdir(), 'ilm-bench-')));
const site = writeOneMachine(root);
const server = await startServer();
let kill;
try {
  const paths = Array.from({ length: files }, (_, at) => join(site.tree, `file-${at}`));
  for (const path of paths) writeFileSync(path, contentOf(path));
  const mover = new Mover({ configFile: site.conf, unwatchedStubs: true });
  const stubs = await mover.migrate(paths.map((path) => Buffer.from(path)));
  await mover.close();

  const restartWorker = async () => {
    await kill?.();
    kill = await startKillableWorker(site, server.address);
  };
  await restartWorker();
  const startedAt = performance.now();
  const { ids, runs, served } = await recallStorm(server.client, { paths, signals, restartWorker });
  const seconds = (performance.now() - startedAt) / 1000;

  const statuses = ids.map((id) => recallStore(site.data).find(id)?.status);
  const recalls = auditFiles(site.data).flatMap(readAudit);
  const checks = {
    // Temporal suggests a new run at 4,096 events, and a burst may add as many again.
    'runs of the desk fewer than expected': [Math.max(0, Math.floor(signals / 3333) - runs), 0],
    'files that were stubs': [stubs.filter(({ state }) => state === 'migrated').length, files],
    'requests that the desk counts as served': [served, ids.length],
    'requests done with their one file': [
      statuses.filter((status) => status?.state === 'done' && status.recalled + status.online === 1).length,
      ids.length,
    ],
    'files recalled more than once': [recalls.length - new Set(recalls.map(({ path }) => path)).size, 0],
    'files with their original bytes': [
      paths.filter((path) => readFileSync(path).equals(contentOf(path))).length,
      files,
    ],
  };
  console.log(`${signals} signals with ${ids.length} ids for ${files} files, and one killed worker`);
  console.log(`${seconds.toFixed(1)} s, ${Math.round(signals / seconds)} signals a second, ${runs} runs of the desk`);
  for (const [name, [found, wanted]] of Object.entries(checks)) {
    console.log(`${found === wanted ? 'ok  ' : 'FAIL'}  ${name}: ${found} (wanted ${wanted})`);
    if (found !== wanted) process.exitCode = 1;
  }
} finally {
  await kill?.();
  await server.stop();
  rmSync(root, { recursive: true, force: true });
}
