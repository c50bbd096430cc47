// The commands and the workflow, on a real server.
import { existsSync, lstatSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { IlmClient } from '../../index.js';
import { allPlans, requirePlan } from '../../lib/tiering/plan/store.js';
import { findTemporalBinary } from '../../workers/embedded/binary.js';
import { cleanEnv, ilm, ilmJson } from '../helpers/cli.js';
import { failureOf, startIlm, startUp, startWorker, until } from '../helpers/cluster.js';
import { faultyProxy } from '../helpers/faulty-proxy.js';
import { holds, noise, stateOf } from '../helpers/mover.js';
import { processesNaming } from '../helpers/processes.js';
import { s3Settings, startRclone } from '../helpers/storage-servers.js';
import { MIGRATE_ALL, tieringSite } from '../helpers/tiering.js';

function stoppedLater(running) {
  onTestFinished(() => running.stop());
  return running;
}

test('from a scan to a plan, approval, freed space, a recall by the temporal command, and the same bytes', async () => {
  const site = await tieringSite();
  const { env } = site;
  const names = ['lab/a', 'lab/deep/b', 'lab/-two\nlines'];
  const paths = names.map((name) => site.write(name, noise(1 << 20, name)));
  const warm = site.write('lab/warm');
  const up = stoppedLater(await startUp(env));
  const allocated = async () => (await site.query('SELECT sum(kballoc) AS kb FROM files'))[0].kb;
  await ilmJson(['run', 'fs', '--no-report'], { env });
  const before = await allocated();

  const tier = stoppedLater(
    startIlm(['tier', site.policy(`${MIGRATE_ALL} AND FILE_SIZE > 100000`), '--device=fs'], { env }),
  );
  const [, id] = await tier.says(/`ilm approve (\w+)` starts it/);
  expect(tier.output.stdout).toMatch(/cold +migrate +3 +3.0 MiB/);
  const workflow = up.client.workflow.getHandle(requirePlan(site.data, id).workflowId);
  for (const signal of ['approve', 'planChanged']) await workflow.signal(signal, { approved: true, plan: id });
  const reviews = async () =>
    (await workflow.fetchHistory()).events.filter((event) => event.timerStartedEventAttributes).length;
  await until(async () => (await reviews()) >= 2 || void (await workflow.signal('planChanged')));
  expect([(await workflow.query('progress')).stage, ...paths.map(stateOf)]).toEqual([
    'approval',
    ...paths.map(() => 'resident'),
  ]);

  expect(await ilmJson(['approve', id], { env })).toMatchObject({ plan: id, state: 'approved' });
  const { exitCode, stdout } = await tier.child;
  expect([exitCode, stdout]).toEqual([0, expect.stringContaining('3 files done (3.0 MiB), 0 skipped, 0 failed')]);
  expect(await ilmJson(['run', 'fs', '--no-report'], { env })).toMatchObject({
    files: 4,
    sinceReplaced: { modified: 0 },
  });
  expect(before - (await allocated())).toBeGreaterThanOrEqual(3 * 1020);

  const binary = await findTemporalBinary({}, () => {});
  const temporal = (...args) =>
    execa(binary, ['workflow', ...args, '--address', up.address, '--workflow-id=recall-desk', '--output=json'], {
      env: cleanEnv,
      extendEnv: false,
    });
  const request = JSON.stringify({ id: 'job-1', paths: [join(site.tree, 'lab')] });
  await temporal(
    'signal-with-start',
    '--type=recallDesk',
    '--task-queue=ilm',
    '--signal-name=requestRecall',
    `--signal-input=${request}`,
  );
  const status = await until(async () => {
    const [answer] = JSON.parse((await temporal('query', '--name=recallStatus', '--input="job-1"')).stdout).queryResult;
    return answer.state === 'done' && answer;
  });
  expect(status).toMatchObject({ recalled: 3, online: 1, failed: 0, bytes: 3 << 20 });
  expect(paths.map((path, at) => holds(path, noise(1 << 20, names[at])))).toEqual([true, true, true]);
  expect(stateOf(warm)).toBe('resident');
  const sql = 'SELECT action, request, count(*) AS n FROM actions GROUP BY ALL ORDER BY 1';
  expect(await ilmJson(['query', sql], { env })).toEqual([
    { action: 'migrate', request: null, n: 3 },
    { action: 'recall', request: 'job-1', n: 3 },
  ]);
});

test('killing the hsm worker within a batch loses nothing, and uploads no finished file again', async () => {
  const s3 = stoppedLater(await startRclone());
  const [letThrough, sentAfterKill] = [new Set(), new Set()];
  let isKilled = false;
  const proxy = await faultyProxy(s3.port, async (call) => {
    const name = call.method === 'PUT' && /file-\d+/.exec(call.url)?.[0];
    if (!name) return;
    if (isKilled) return sentAfterKill.add(name);
    // rclone now and then fails a folder's first uploads, so a retry must get through. This makes sure of one.
    if (letThrough.size === 0) call.answer = { status: 500 };
    if (letThrough.size < 15) letThrough.add(name);
    // The other files hang, so that the kill finds some finished and some in flight.
    if (!letThrough.has(name)) await new Promise(() => {});
  });
  const site = await tieringSite({ targets: [{ type: 'AmazonS3', settings: s3Settings(proxy.port) }] });
  const names = Array.from({ length: 60 }, (_, at) => `file-${at}`);
  const paths = names.map((name) => site.write(name));
  await site.scan();
  const { env } = site;
  stoppedLater(await startWorker(['--pool', 'main', '--drain=0'], env));
  const first = stoppedLater(await startWorker(['--pool', 'hsm'], env));
  const tier = stoppedLater(startIlm(['tier', site.policy(), '--yes', '--json'], { env }));
  await until(async () => (await site.query("FROM actions WHERE status = 'done'")).length === 15);
  await first.stop('SIGKILL');
  const finished = names.filter((_, at) => stateOf(paths[at]) === 'migrated');
  expect(new Set(finished)).toEqual(letThrough);
  isKilled = true;
  stoppedLater(await startWorker(['--pool', 'hsm', '--drain=0'], env));

  expect(JSON.parse((await tier.child).stdout)).toMatchObject({ state: 'done', done: 60, failed: 0, bytes: 1_200_000 });
  expect(sentAfterKill).toEqual(new Set(names.filter((name) => !finished.includes(name))));
  expect(await ilmJson(['recall', site.tree, '--wait'], { env })).toMatchObject({ state: 'done', recalled: 60 });
  expect(names.filter((name, at) => !holds(paths[at], noise(20_000, name)))).toEqual([]);
});

test('on one machine, a plan is approved after its command was interrupted, and recalls need no service', async () => {
  const site = await tieringSite();
  const { env } = site;
  const odd = Buffer.from(`${site.tree}/odd\xff`, 'latin1');
  writeFileSync(odd, noise(9000));
  const path = site.write('f');
  const run = startIlm(['run', 'fs', '--no-report', '--tier', site.policy()], { env });
  const [, id] = await run.says(/`ilm approve (\w+)` starts it/);
  expect((await run.stop('SIGINT')).exitCode).toBe(130);
  expect(await ilmJson(['plans', id, '--files'], { env })).toMatchObject([
    { path, action: 'migrate', size: 20_000 },
    { size: 9000 },
  ]);
  expect(await ilmJson(['approve', id], { env })).toMatchObject({
    state: 'done',
    done: 2,
    approvedBy: expect.any(String),
  });

  const refused = await ilm(['recall', site.root], { env });
  expect([refused.exitCode, refused.stderr]).toEqual([1, expect.stringContaining('is not under a configured device')]);
  const partly = await ilm(['recall', '--wait', '--id=one', 'f', 'absent'], { env, cwd: site.tree });
  expect([partly.exitCode, partly.stdout]).toEqual([
    2,
    expect.stringContaining('1 file recalled (19.5 KiB), 0 on disk already, 1 failed'),
  ]);
  expect(await ilmJson(['recall', site.tree], { env })).toMatchObject({ state: 'received' });
  await until(() => processesNaming(site.data).length === 0);
  expect([holds(odd, noise(9000)), holds(path, noise(20_000, 'f')), lstatSync(path).mode & 0o600]).toEqual([
    true,
    true,
    0o600,
  ]);
});

test('plans are rejected, expire, pause, resume, are cancelled, stop, and come from schedules', async () => {
  const site = await tieringSite({
    site: (root) => ({
      device: { schedule: '0 4 1 1 *', tier: join(root, 'nightly.pol') },
      notify: { command: ['/bin/sh', '-c', `cat >> ${root}/notices`] },
    }),
  });
  const { env } = site;
  const nightly = site.policy(`${MIGRATE_ALL} AND NAME = 'n'`, '', 'nightly.pol');
  const paths = ['a', 'b', 'c'].map((name) => site.write(`slow/${name}`));
  for (const name of ['n', 'blocked/f']) site.write(name);
  const up = stoppedLater(await startUp(env));
  const notices = () =>
    readFileSync(join(site.root, 'notices'), 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
  const eventsOf = (id) => notices().flatMap(({ plan, event }) => (plan === id ? event : []));
  const planIn = (state) => until(() => allPlans(site.data).find((plan) => plan.state === state));

  // The run ends without waiting, or the schedule would start no other.
  const { id: runId } = await ilmJson(['schedule', 'trigger', 'fs'], { env });
  const { tier } = await up.client.workflow.getHandle(runId).result();
  const scheduled = await planIn('waiting');
  expect(tier).toEqual({ workflowId: scheduled.workflowId });
  await until(() => existsSync(join(site.root, 'notices')));
  await ilmJson(['reject', scheduled.id, '--reason=not now'], { env });
  expect(await up.client.workflow.getHandle(tier.workflowId).result()).toMatchObject({
    state: 'rejected',
    reason: expect.stringContaining('not now'),
  });
  const stranger = new IlmClient(up.client);
  await expect(stranger.approve(scheduled.id)).rejects.toThrow('decided in the data directory');
  expect(await failureOf(stranger.tier({ device: 'fs', policy: nightly, yes: true }))).toContain('"yes" counts only');

  const owner = new IlmClient(up.client, site.context);
  const policy = site.policy(`${MIGRATE_ALL} AND PATH_NAME LIKE '%/slow/%'`);
  expect((await (await owner.tier({ device: 'fs', policy, approvalHours: 0.0001 })).result()).state).toBe('expired');

  const unheeded = await owner.tier({ device: 'fs', policy, approvalHours: 0.003 });
  const unheededId = await unheeded.planId();

  const slow = await owner.tier({ device: 'fs', policy, maxRate: 1 });
  const id = await slow.planId();
  const migrated = (count) => until(() => paths.filter((path) => stateOf(path) === 'migrated').length === count);
  await owner.approve(id);
  await migrated(1);
  await owner.pause(id);
  await until(async () => (await slow.progress()).stage === 'paused');
  await up.client.workflow.getHandle(slow.id).terminate();
  await ilmJson(['resume', id], { env });
  await migrated(2);
  expect(await ilmJson(['cancel', id], { env })).toMatchObject({ state: 'cancelled' });
  expect(await ilmJson(['plans', id], { env })).toMatchObject({ state: 'cancelled', done: 2, untried: 1 });

  // A file stands where each of the target's folders should be, which no check before approval looks for.
  rmSync(join(site.store, '.ilm'), { recursive: true, force: true });
  for (const name of ['blocked', '.ilm']) writeFileSync(join(site.store, name), '');
  const blocked = site.policy(`${MIGRATE_ALL} AND NAME = 'f'`);
  const stopped = await ilm(['run', 'fs', '--no-report', '--tier', blocked, '-y', '--max-error-percent=0'], { env });
  expect([stopped.exitCode, stopped.stdout]).toEqual([
    2,
    expect.stringMatching(/has failed. More than 0%.*\n0 files done.* 1 failed/),
  ]);
  expect(notices().findLast(({ event }) => event === 'failed')).toMatchObject({
    workflowType: 'tier',
    device: 'fs',
    error: expect.stringContaining('More than 0%'),
  });
  expect(eventsOf(scheduled.id)).toEqual(['approval']);
  await unheeded.result();
  expect(eventsOf(unheededId)).toEqual(['approval', 'expiring']);
  const statuses = await ilmJson(['status'], { env });
  expect(statuses.flatMap(({ plan }) => plan?.outcome ?? [])).toEqual(expect.arrayContaining(['failed', 'nothing']));
});

test('ilm gc shows its plan, and deletes only once another command has approved it', async () => {
  const site = await tieringSite();
  const { env } = site;
  const [gone] = ['gone', 'kept'].map((name) => site.write(name));
  await site.scan();
  await site.move(await site.plan({ policy: site.policy(), yes: true }));
  rmSync(gone);
  await site.scan();
  const stored = () => ['gone', 'kept'].filter((name) => existsSync(join(site.store, name)));
  const gc = stoppedLater(startIlm(['gc', '--device=fs', '--grace=0d'], { env }));
  const [, id] = await gc.says(/`ilm approve (\w+)` starts it/);
  expect(await ilmJson(['plans', id, '--files'], { env })).toMatchObject([{ target: 't1', path: gone, size: 20_000 }]);
  expect(stored()).toEqual(['gone', 'kept']);
  await ilmJson(['approve', id], { env });
  const { exitCode, stdout } = await gc.child;
  expect([exitCode, stdout, stored()]).toEqual([0, expect.stringContaining('1 object deleted (19.5 KiB)'), ['kept']]);
});
