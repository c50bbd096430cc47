import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { stringify } from 'smol-toml';
import { vi } from 'vitest';
import { ilm } from './cli.js';

/** Waits until `look` gives something, and gives that. */
export const until = (look) => vi.waitUntil(look, { timeout: 120_000, interval: 50 });

/** Writes files, given by their paths below `root`. */
export function writeTree(root, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content);
  }
  return root;
}

export function writeProgram(path, script) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, script.startsWith('#!') ? script : `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  return path;
}

/** Writes `folder`'s site file, and gives the environment that names it. */
export function writeSite(folder, site) {
  writeFileSync(join(folder, 'site.toml'), stringify({ data: join(folder, 'data'), ...site }));
  return { ILM_CONFIG: join(folder, 'site.toml') };
}

/** Starts a command that goes on. */
export const startIlm = (args, options) => watched(ilm(args, options));

/** `output` collects what the process prints. */
export function watched(child) {
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].on('data', (text) => (output[name] += text));
  return {
    child,
    output,
    says: (pattern) =>
      until(() => {
        const match = pattern.exec(output.stderr);
        if (!match && child.exitCode !== null) throw new Error(`It ended without saying ${pattern}:\n${output.stderr}`);
        return match;
      }),
    async stop(signal = 'SIGTERM') {
      child.kill(signal);
      return await child;
    },
  };
}

export async function startWorker(args, env) {
  const worker = startIlm(['worker', ...args], { env });
  await worker.says(/Worker ready/);
  return worker;
}

/** `ilm up` on a free port, with a Temporal client for it. */
export async function startUp(env, args = []) {
  const up = startIlm(['up', '--port=0', '--threads=1', '--drain=0', '--json', ...args], { env });
  await up.says(/Worker ready/);
  const addresses = JSON.parse(await until(() => up.output.stdout));
  const connection = await Connection.connect({ address: addresses.address });
  const client = new Client({ connection });
  let count = 0;
  return {
    ...up,
    ...addresses,
    client,
    /** Starts a workflow as anyone who reaches Temporal can. */
    start: (type, input) =>
      client.workflow.start(type, { taskQueue: 'ilm', workflowId: `test-${++count}`, args: [input] }),
    stop: () => connection.close().then(() => up.stop()),
  };
}

/** The message with which a workflow fails. */
export async function failureOf(handle) {
  const error = await (await handle).result().then(
    (result) => Promise.reject(new Error(`It succeeded with ${JSON.stringify(result)}`)),
    (thrown) => thrown,
  );
  let cause = error;
  while (cause.cause && cause.name !== 'ApplicationFailure') cause = cause.cause;
  return cause.message;
}
