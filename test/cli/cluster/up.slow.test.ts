// One `ilm up`, used as a site would use it.
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { packagePath } from '../../../lib/base/package.js';
import { tryLock } from '../../../lib/base/posix/lock.js';
import { scanLockPath } from '../../../lib/pipeline/gpfs/job.js';
import { findTemporalBinary } from '../../../workers/embedded/binary.js';
import { cleanEnv, ilm, ilmJson } from '../../helpers/cli.js';
import { failureOf, startUp, until, writeProgram, writeSite, writeTree } from '../../helpers/cluster.js';
import { makeFolder, removeFolder } from '../../helpers/scratch.js';

const folder = makeFolder();
const [data, notices] = [join(folder, 'data'), join(folder, 'notices')];
const treeOf = (name) => writeTree(join(folder, name), { 'lab1/a': 'one', 'lab2/b': 'three' });
const posted = [];
const webhook = createServer(async (request, response) => {
  posted.push(JSON.parse(Buffer.concat(await request.toArray())));
  response.end();
});
const dirplus = packagePath('policies/list-path-dirplus');
let [site, env, up] = [];

beforeAll(async () => {
  await once(webhook.listen(0, '127.0.0.1'), 'listening');
  site = {
    timezone: 'America/Chicago',
    slurm: { enabled: false },
    devices: {
      often: { path: treeOf('often'), schedule: '@every 2s' },
      nightly: { path: treeOf('nightly'), schedule: '0 4 1 * MON' },
      manual: { path: treeOf('manual') },
      gone: { path: join(folder, 'gone') },
    },
    schedules: {
      audit: { device: 'nightly', cron: '@yearly', policy: dirplus, outdir: join(folder, 'audits'), prefix: 'audit' },
    },
    notify: {
      command: [writeProgram(join(folder, 'tell'), 'cat >> "$1"'), notices],
      webhook: `http://127.0.0.1:${webhook.address().port}/hook`,
    },
  };
  env = writeSite(folder, site);
  up = await startUp(env, ['--metrics=0']);
});

afterAll(async () => {
  expect((await up?.stop())?.exitCode).toBe(0);
  webhook.close();
  removeFolder(folder);
});

const schedule = (...args) => ilmJson(['schedule', ...args], { env });

describe('schedules', () => {
  test('a schedule fires a run by itself, and none while it is paused', async () => {
    const handle = up.client.schedule.getHandle('ilm-often');
    const fired = await until(async () => (await handle.describe()).info.recentActions[0]);
    expect(await schedule('pause', 'often')).toEqual({ name: 'often', state: 'paused' });
    expect((await handle.describe()).state.paused).toBe(true);
    expect(await up.client.workflow.getHandle(fired.action.workflow.workflowId).result()).toMatchObject({
      device: 'often',
      files: 2,
    });
  });

  test('they have the zone, no overlap, a short catch-up window, and the days that cron would choose', async () => {
    const { spec, policies, info } = await up.client.schedule.getHandle('ilm-nightly').describe();
    expect(policies).toMatchObject({ overlap: 'SKIP', catchupWindow: 4 * 3_600_000 });
    expect(spec.timezone).toBe('America/Chicago');
    const local = (time, options) => time.toLocaleString('en-US', { timeZone: spec.timezone, ...options });
    const kinds = info.nextActionTimes.map((time) =>
      local(time, { day: 'numeric' }) === '1' ? 'first' : local(time, { weekday: 'short' }),
    );
    expect(new Set(kinds)).toEqual(new Set(['first', 'Mon']));
    expect(local(info.nextActionTimes[0], { timeStyle: 'short', hour12: false })).toBe('04:00');
  });

  test('one that names a policy leaves its listing in the output folder, and makes no snapshot', async () => {
    const { id } = await schedule('trigger', 'audit');
    const { lists, entries } = await up.client.workflow.getHandle(id).result();
    expect(entries).toBe(5);
    expect(lists).toEqual([
      expect.stringMatching(/audits\/(audit_list-path-dirplus_local-\w+_[\dT:-]+)\/raw\/\1\.gz$/),
    ]);
    expect(existsSync(join(data, 'snapshots/nightly'))).toBe(false);
  });

  test("apply makes Temporal equal to the site file, keeps a pause, and leaves others' schedules alone", async () => {
    const action = { type: 'startWorkflow', workflowType: 'theirs', taskQueue: 'theirs' };
    const theirs = await up.client.schedule.create({ scheduleId: 'ilm-theirs', spec: {}, action });
    const { nightly, manual } = site.devices;
    const devices = {
      ...site.devices,
      nightly: { ...nightly, schedule: '30 2 * * 7' },
      manual: { ...manual, schedule: '@yearly' },
    };
    writeSite(folder, { ...site, devices, schedules: {} });
    expect((await schedule('apply')).map(({ name, change }) => `${name} ${change}`)).toEqual([
      'audit deleted',
      'manual created',
      'nightly updated',
      'often unchanged',
    ]);
    await schedule('delete', 'manual');
    expect(await schedule('list')).toMatchObject([
      { name: 'manual', state: 'not applied', matchesSiteFile: false },
      { name: 'nightly', cron: '30 2 * * 7', state: 'active', matchesSiteFile: true },
      { name: 'often', state: 'paused', lastRun: { id: expect.stringMatching(/^lifecycle-often-/) } },
    ]);
    expect((await theirs.describe()).scheduleId).toBe('ilm-theirs');
    expect((await ilm(['schedule', 'resume', 'manual'], { env })).stderr).toMatch(
      /no schedule "manual".*ilm schedule apply/,
    );
  });

  test('a run waits while another scans its device, and its schedule does not start a second one', async () => {
    const otherScan = tryLock(scanLockPath({ data, path: site.devices.nightly.path }));
    const handle = up.client.workflow.getHandle((await schedule('trigger', 'nightly')).id);
    await until(async () => /waiting for another scan of nightly/.test((await handle.query('progress')).detail));
    expect((await ilm(['schedule', 'trigger', 'nightly'], { env })).stderr).toContain(
      `${handle.workflowId} is still running`,
    );
    expect(await failureOf(up.start('lifecycle', { device: 'nightly', maxHours: 0.0002 }))).toMatch(
      /longer than 0.0002 hours/,
    );
    otherScan.release();
    expect((await handle.result()).files).toBe(2);
  });
});

test('the temporal command starts a run from a device name alone, and shows its summary', async () => {
  const binary = await findTemporalBinary({}, () => {});
  const temporal = (...args) =>
    execa(binary, ['workflow', ...args, '--address', up.address, '--workflow-id', 'typed'], {
      env: cleanEnv,
      extendEnv: false,
    });
  await temporal('execute', '--task-queue', 'ilm', '--type', 'lifecycle', '--input', '{"device":"manual"}');
  expect((await temporal('describe')).stdout).toMatch(/COMPLETED/);
  expect((await up.client.workflow.getHandle('typed').describe()).memo.summary).toMatch(
    /^Snapshot of manual for [\d-]+: 2 files, 8 B\.$/,
  );
});

test('the web UI, the health check and the metrics answer', async () => {
  expect((await fetch(up.ui)).status).toBe(200);
  expect(await (await fetch(`${up.monitor}/health`)).text()).toBe('ok\n');
  const metrics = await (await fetch(`${up.monitor}/metrics`)).text();
  expect(metrics).toMatch(/^ilm_snapshot_age_seconds\{device="manual"\} \d{1,3}$/m);
  expect(metrics).toContain('ilm_snapshot_age_seconds{device="gone"} +Inf');
  expect(metrics).toMatch(/^temporal_workflow_completed_total\{/m);
});

test('a second `ilm up` names the first', async () => {
  const { exitCode, stderr } = await ilm(['up', '--port=1', '--threads=1', '--drain=0'], { env });
  expect(exitCode).toBe(1);
  expect(stderr).toContain(`warn Another \`ilm up\` (process id ${up.child.pid} on `);
  expect(stderr).toContain(`The \`ilm up\` with process id ${up.child.pid} has the server of ${data} running on port`);
});

test('every line of the log is JSON', () => {
  const entries = up.output.stderr
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(entries).toContainEqual(
    expect.objectContaining({
      level: 'info',
      message: 'Activity finished',
      activity: 'scanDevice',
      workflowId: 'typed',
    }),
  );
});

test('the command and the webhook are told of a failure', async () => {
  const handle = await up.start('lifecycle', { device: 'gone' });
  const error = await failureOf(handle);
  expect(error).toMatch(/gone: no such file or directory/);
  const notice = { event: 'failed', workflowId: handle.workflowId, device: 'gone', error };
  expect(posted.at(-1)).toMatchObject(notice);
  expect(JSON.parse(readFileSync(notices, 'utf8').trim().split('\n').at(-1))).toMatchObject(notice);
});

describe('input names things, and never grants them', () => {
  const [secret, elsewhere] = [
    writeTree(join(folder, 'secret'), { policy: "RULE 'all' DELETE" }),
    join(folder, 'elsewhere'),
  ];
  symlinkSync(secret, join(folder, 'link'));
  test.each([
    ['a directory as the device', { device: secret }, /device: must be up to 100/],
    ['an unlisted device', { device: 'secret' }, /"secret" is not known/],
    ['an unlisted policy', { device: 'manual', policy: join(secret, 'policy') }, /not allowed for the device "manual"/],
    ["another device's policy", { device: 'manual', policy: dirplus }, /not allowed for the device/],
    [
      'acting on a policy that is listed only for reading',
      { device: 'nightly', policy: dirplus, action: 'yes' },
      /not allowed to act/,
    ],
    ['an unlisted output folder', { device: 'manual', outdir: elsewhere }, /not allowed as an output folder/],
    [
      'a way out of a listed one',
      { device: 'nightly', outdir: `${folder}/audits/../link` },
      /not allowed as an output folder/,
    ],
    ['a path as the prefix', { device: 'manual', prefix: '../elsewhere/x' }, /prefix: must be up to/],
    [
      'a line in a resource',
      { device: 'manual', resources: { partition: 'a\n#SBATCH --uid=0' } },
      /resources: partition: must be/,
    ],
    ['an option as a resource', { device: 'manual', resources: { time: '1 --wrap=id' } }, /resources: time: must be/],
    ['no object at all', null, /input is not valid/],
  ])('%s is refused', async (_, input, message) => {
    expect(await failureOf(up.start('lifecycle', input))).toMatch(message);
    expect([existsSync(elsewhere), readdirSync(secret)]).toEqual([false, ['policy']]);
  });

  test('-I yes on the command line is good for one run only', async () => {
    await ilmJson(['run', 'manual', '-P', dirplus, '-I', 'yes', '--no-snapshot'], { env });
    expect(await failureOf(up.start('lifecycle', { device: 'manual', policy: dirplus, action: 'yes' }))).toMatch(
      /not allowed to act/,
    );
  });
});

test('workers follow the site file, and keep their settings while it has a mistake', async () => {
  const [saved, input] = [readFileSync(env.ILM_CONFIG), { device: 'added', snapshot: false }];
  writeSite(folder, { ...site, devices: { ...site.devices, added: { path: treeOf('added') } } });
  expect((await (await up.start('lifecycle', input)).result()).entries).toBe(2);
  writeSite(folder, { oops: true });
  expect((await (await up.start('lifecycle', input)).result()).entries).toBe(2);
  await up.says(/Site file not read.*oops: unknown key/);
  writeFileSync(env.ILM_CONFIG, saved);
  expect(await failureOf(up.start('lifecycle', input))).toMatch(/"added" is not known/);
});

test('doctor names what is wrong, and how to fix it', async () => {
  const { exitCode, stdout } = await ilm(['doctor', '--json'], { env });
  const findings = JSON.parse(stdout);
  expect(exitCode).toBe(1);
  expect(findings.filter(({ status }) => status === 'fail')).toEqual([
    {
      check: 'devices',
      status: 'fail',
      text: expect.stringMatching(/^gone cannot be scanned/),
      fix: expect.stringMatching(/^Mount it/),
    },
  ]);
  expect(findings).toContainEqual({ check: 'pools', status: 'ok', text: '"cpu" has 1 worker.' });
  expect(findings).toContainEqual({
    check: 'schedules',
    status: 'warn',
    text: 'often is paused.',
    fix: 'Run `ilm schedule resume often`.',
  });
});
