// Run on a node by lib/pipeline/slurm/worker-trial.ts, to see what a worker would meet there. The arguments are the
// paths that it needs. It polls no queue, so it takes no work and is not taken for a worker.
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describeError } from '../lib/base/errors.js';
import { connectSdk } from './sdk.js';
import { configuredService } from './service.js';

const NO_PATH = 1;
const NO_TEMPORAL = 3;
const TRIES = 3;
const RETRY_MS = 500;
const SILENCE_MS = 30_000;

function end(status: number, text: string): never {
  console.log(text);
  process.exit(status);
}

async function reachTemporal(): Promise<void> {
  const { connectionOptions = {}, namespace = 'default' } = (await configuredService()) ?? {};
  const { client } = await connectSdk(connectionOptions, namespace);
  await client.workflowService.describeNamespace({ namespace });
}

for (const path of process.argv.slice(2)) if (!existsSync(path)) end(NO_PATH, `${path} does not exist there`);

const address = process.env.TEMPORAL_ADDRESS;
setTimeout(() => end(NO_TEMPORAL, `${address} does not answer`), SILENCE_MS);
for (let tries = 1; ; tries++) {
  try {
    await reachTemporal();
    end(0, `${address} answers`);
  } catch (error) {
    const text = describeError(error).replace(/\s*\n\s*/g, ' ');
    if (tries === TRIES) end(NO_TEMPORAL, `${address}: ${/message: "([^"]*)"/.exec(text)?.[1] ?? text}`);
    await sleep(RETRY_MS);
  }
}
