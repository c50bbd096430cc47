import { execFileSync, spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { IlmClient, withIlm } from '../../dist/index.js';
import { prepareDataDir } from '../../lib/site/data-dir.js';
import { workersOf } from '../../workers/inspect.js';
import { claimNamespace, namespaceMismatch } from '../../workers/namespace.js';
import type { Service } from '../../workers/service.js';
import { BIN, cleanEnv, ilm, ilmJson } from '../helpers/cli.js';
import { startIlm, until } from '../helpers/cluster.js';
import { startServer } from '../helpers/one-machine.js';
import { newData } from '../helpers/pipeline.js';
import { scratch } from '../helpers/scratch.js';
import { tieringSite } from '../helpers/tiering.js';

const canUnshare = process.getuid() === 0 && spawnSync('unshare', ['-mpf', '--mount-proc', 'true']).status === 0;
const AS_NOBODY = ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups'];

let server: Awaited<ReturnType<typeof startServer>>;
let service: Pick<Service, 'client' | 'address' | 'namespace'>;
beforeAll(async () => {
  server = await startServer();
  service = { client: server.client, address: server.address, namespace: 'default' };
});
afterAll(() => server.stop());

const claim = (data, options) => claimNamespace({ data }, service, options);
const dropRecord = () => server.client.workflow.getHandle('ilm-data-directory').terminate();

function copyOf(data) {
  const copy = join(scratch(), 'copy');
  execFileSync('cp', ['-a', data, copy]);
  return copy;
}

test('commands take turns in an idle namespace, and a worker that stays keeps it until it is taken over', async () => {
  onTestFinished(dropRecord);
  const [first, second] = [await newData(), await newData()];
  await claim(first);
  await claim(second);
  await expect(claim(first, { isLasting: true })).rejects.toThrow(`belongs to the data directory ${second} `);
  const run = await server.client.workflow.start('ingest', { workflowId: 'interrupted', taskQueue: 'ilm' });
  await until(() => namespaceMismatch({ data: first }, service));
  await expect(claim(first)).rejects.toThrow(/is another one\. .*--data.*--take-over/);
  await run.terminate();

  await claim(second, { isLasting: true });
  await expect(claim(first)).rejects.toThrow('is another one.');
  const moved = `${second}-elsewhere`;
  fs.renameSync(second, moved);
  await claim(moved, { isLasting: true });
  await expect(claim(copyOf(moved))).rejects.toThrow('is a copy of it');
  fs.rmSync(moved, { recursive: true });
  await expect(claim(await prepareDataDir(second))).rejects.toThrow('it was made anew');
  await claim(second, { isLasting: true, takeOver: true });
  await claim(second);

  await dropRecord();
  const rivals = await Promise.allSettled([first, second].map((data) => claim(data, { isLasting: true })));
  expect(rivals.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
});

test.skipIf(!canUnshare)('those who cannot see a worker leave its plan alone (needs root)', async () => {
  const site = await tieringSite({ site: { temporal: { heartbeat_seconds: 600 } } });
  for (const name of ['a', 'b', 'c']) site.write(name);
  await site.scan();
  const { client, address } = server;
  const env = { ...site.env, TEMPORAL_ADDRESS: address };
  const elsewhere = scratch();
  const launch = (command, more = {}) => {
    const options = { env: { ...cleanEnv, ...more }, extendEnv: false, reject: false, cwd: '/' };
    const child = execa(command[0], command.slice(1), options);
    let said = '';
    child.stderr.on('data', (text) => (said += text));
    onTestFinished(() => void child.kill('SIGKILL'));
    const says = (pattern) => until(() => pattern.test(said) || (child.exitCode !== null && expect.fail(said)));
    return { child, says };
  };

  // The worker's host hides processes, and mounts the data directory at another path.
  await claim(site.data);
  const mounts = `mount -t proc -o hidepid=2 proc /proc && mount --bind "${site.data}" "${elsewhere}"`;
  const script = `${mounts} && "$@" worker --pool=main,hsm --threads=1 --drain=0 --data="${elsewhere}"; exit`;
  const host = launch(['unshare', '-mpf', '--kill-child', 'sh', '-c', script, '-', process.execPath, BIN], env);
  await host.says(/Worker ready/);
  const owner = new IlmClient(client, site.context);
  const run = await owner.tier({ device: 'fs', policy: site.policy(), maxRate: 1, yes: true });
  const plan = await run.planId();
  const moving = async () => {
    const { raw } = await client.workflow.getHandle(run.id).describe();
    const batch = raw.pendingActivities.find(
      ({ activityType, state }) => activityType.name === 'moveBatch' && state === 2,
    );
    return batch && { attempt: batch.attempt, worker: batch.lastWorkerIdentity };
  };
  const before = await until(moving);

  const home = scratch();
  fs.chownSync(home, 65534, 65534);
  const namespaces = `/proc/${host.child.pid}/ns`;
  const onHost = ['nsenter', `--mount=${namespaces}/mnt`, `--pid=${namespaces}/pid_for_children`, ...AS_NOBODY];
  const status = [process.execPath, BIN, 'status', run.id, '--wait'];
  const watchers = [launch([...onHost, ...status], { TEMPORAL_ADDRESS: address, HOME: home }), launch(status, env)];
  await Promise.all(watchers.map(({ says }) => says(/move: /)));
  expect(await moving()).toEqual(before);
  expect(await workersOf(client, 'ilm')).toEqual([before.worker]);
  expect(fs.readdirSync(home)).toEqual([]);

  const copy = ['--data', copyOf(site.data)];
  const refused = await Promise.all([
    ilm(['worker', ...copy], { env }),
    ilm(['pause', plan, ...copy], { env }),
    ilm(['worker', '--take-over', ...copy], { env }),
  ]);
  expect(refused.map(({ exitCode, stderr }) => [exitCode, stderr])).toEqual(
    ['is a copy of it', 'is a copy of it', 'while it has a worker'].map((text) => [1, expect.stringContaining(text)]),
  );
  // As in a namespace that release 0.1.0 has served.
  await dropRecord();
  await expect(claim(await newData(), { isLasting: true })).rejects.toThrow(`lacks the plan of ${run.id}`);
  await claim(site.data, { isLasting: true });
  expect(await moving()).toEqual(before);

  fs.rmSync(join(site.data, 'format.json'));
  await host.says(/no longer the data directory/);
});

test('watching, cancelling and rejecting do not carry an interrupted plan on, and --workers does', async () => {
  const site = await tieringSite();
  site.write('a');
  await site.scan();
  const { env } = site;
  const [toCancel, toReject] = await withIlm({ config: env.ILM_CONFIG, threads: 1 }, (owner) =>
    Promise.all([1, 2].map(async () => (await owner.tier({ device: 'fs', policy: site.policy() })).planId())),
  );
  await withIlm({ config: env.ILM_CONFIG, workers: false }, async (owner) => {
    const run = await owner.tier({ device: 'fs', policy: site.policy(), yes: true });
    const watcher = startIlm(['status', run.id, '--wait'], { env });
    await watcher.says(/has no worker/);
    await watcher.stop();
    expect(await workersOf(owner.temporal, 'ilm')).toEqual([]);
    expect(await ilmJson(['cancel', toCancel], { env })).toMatchObject({ state: 'cancelled' });
    expect(await ilmJson(['reject', toReject], { env })).toMatchObject({ state: 'rejected' });
    expect(fs.existsSync(join(site.store, 'a'))).toBe(false);
    expect(await ilmJson(['status', run.id, '--wait', '--workers'], { env })).toMatchObject({ done: 1 });
  });
});
