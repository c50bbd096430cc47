// Records a release's workflow histories in the folder named after its version, for replay.test.ts. Never run it to make
// a failing replay pass: workflows that are open during an upgrade would fail in the same way. `patched()` is the cure.
// Usage, as root, with Slurm installed: node test/histories/record.js CHECKOUT_OF_THE_RELEASE [SCENARIO...]
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CHECKOUT, enterNeutralPlace, ROOT, releaseVersion } from '../release/make/neutral-place.js';
import { SCENARIOS } from './scenarios.js';

enterNeutralPlace(import.meta.url);
const { IlmClient } = await import(`${CHECKOUT}/dist/index.js`);
const { loadContext } = await import(`${CHECKOUT}/dist/lib/site/context.js`);
const { startKillableWorker, startServer, writeOneMachine } = await import(`${CHECKOUT}/test/helpers/one-machine.js`);

const folder = new URL(`${releaseVersion()}/`, import.meta.url).pathname;
mkdirSync(folder, { recursive: true });
const chosen = process.argv.length > 3 ? process.argv.slice(3) : Object.keys(SCENARIOS);

const SLURM = join(ROOT, 'slurm');
const slurm = (action) => execFileSync(`${CHECKOUT}/infra/slurm/dev-slurm.sh`, [action, SLURM]);
const anonymous = (key, value) => (['identity', 'workerIdentity', 'stackTrace'].includes(key) ? '' : value);

/** Each scenario has a site and a server of its own. */
async function record(name, { settings = '', longHistory = 10_000, play }) {
  const root = join(ROOT, name);
  const site = writeOneMachine(root, `${settings}\n[notify]\ncommand = "/bin/true"\n`);
  const paths = [...'abcde'].map((each) => join(site.tree, each));
  for (const path of paths) writeFileSync(path, Buffer.alloc(9000, path));
  const policy = join(root, 'policy');
  writeFileSync(policy, `RULE EXTERNAL POOL 'far' EXEC ''\nRULE MIGRATE TO POOL 'far' WHERE MISC_ATTRIBUTES NOT LIKE '%V%'`);

  const { client, address, stop } = await startServer({ 'limit.historyCount.suggestContinueAsNew': longHistory });
  async function save(file, workflowId, runId) {
    const history = await client.workflow.getHandle(workflowId, runId).fetchHistory();
    const events = JSON.parse(JSON.stringify(history), anonymous).events.map((event) => JSON.stringify(event));
    writeFileSync(join(folder, `${file}.json`), `{"workflowId":"${workflowId}","events":[\n${events.join(',\n')}\n]}\n`);
    console.log(`${file}.json: ${events.length} events, up to ${history.events.at(-1).attributes}`);
  }

  let kill;
  try {
    kill = await startKillableWorker(site, address);
    const ilm = new IlmClient(client, await loadContext(site));
    await play({ ...site, root, paths, policy, client, ilm, save });
  } finally {
    await kill?.();
    await stop();
  }
}

process.env.SLURM_CONF = join(SLURM, 'slurm.conf');
slurm('start');
try {
  for (const name of chosen) await record(name, SCENARIOS[name]);
} finally {
  slurm('stop');
}
