// The paths through the workflows that record.js records. A new path or workflow type gets a scenario here.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readState, writeState } from '../helpers/gpfs-state.js';
import { CHECKOUT, ROOT } from '../release/make/neutral-place.js';

const device = 'fs';

async function until(look) {
  for (let tries = 0; tries < 2400; tries++) {
    const found = await look();
    if (found) return found;
    await sleep(50);
  }
  throw new Error(`This never came true: ${look}`);
}

const reaches = (run, stage) => until(async () => (await run.progress()).stage === stage);
const snapshot = async (ilm, input) => (await ilm.lifecycle({ device, report: false, ...input })).result();

async function waitingChild({ client }) {
  return until(async () => {
    for await (const { workflowId, type, status } of client.workflow.list()) {
      if (type !== 'tier' || status.name !== 'RUNNING') continue;
      const { stage, plan } = await client.workflow.getHandle(workflowId).query('progress');
      if (stage === 'approval') return { id: workflowId, plan };
    }
  });
}

async function succeeds({ save }, name, starting) {
  const run = await starting;
  const result = await run.result();
  await save(name, run.id);
  return result;
}

async function fails({ save }, name, starting) {
  const run = await starting;
  await assert.rejects(run.result());
  await save(name, run.id);
}

async function snapshots(site) {
  const { ilm, root, data } = site;
  const first = await snapshot(ilm, { acq: '2020-01-01' });
  const ingest = ilm.ingest({ device, listing: first.paths.listing, acq: '2020-01-02' });
  await succeeds(site, 'ingest-with-churn', ingest);
  await succeeds(site, 'lifecycle-with-retention', ilm.lifecycle({ device, keepFlat: true, maxHours: 1 }));
  await succeeds(site, 'lifecycle-without-snapshot', ilm.lifecycle({ device, snapshot: false }));

  rmSync(join(data, 'history'), { recursive: true });
  writeFileSync(join(data, 'history'), '');
  const { warnings } = await succeeds(site, 'lifecycle-report-failed', ilm.lifecycle({ device }));
  assert.match(warnings.join(), /No report was written/);

  writeFileSync(join(root, 'listing'), 'no listing\n');
  await fails(site, 'ingest-failed', ilm.ingest({ device, listing: join(root, 'listing'), acq: '2020-01-03' }));
  const start = { taskQueue: 'ilm', workflowId: 'refused', args: [{ device: 'unknown' }] };
  await assert.rejects(site.client.workflow.execute('lifecycle', start));
  await site.save('lifecycle-refused', 'refused');
}

async function jobs(site) {
  const { ilm } = site;
  await succeeds(site, 'lifecycle-in-slurm', ilm.lifecycle({ device, slurm: true, resources: { cores: 1 } }));

  const [partition] = execFileSync('sinfo', ['--noheader', '--format=%R'], { encoding: 'utf8' }).split('\n');
  execFileSync('scontrol', ['update', `PartitionName=${partition}`, 'State=DOWN']);
  const pending = await ilm.lifecycle({ device, slurm: true, resources: { cores: 1 } });
  await until(async () => /PENDING/.test((await pending.progress()).detail));
  await pending.cancel();
  await fails(site, 'lifecycle-cancelled-in-slurm', pending);
  await fails(site, 'lifecycle-too-long', ilm.lifecycle({ device, slurm: true, maxHours: 0.0005 }));
}

async function tieringAfterRuns(site) {
  const { ilm, client, policy, save } = site;
  const input = { device, tier: policy, tierOptions: { maxFiles: 1 }, report: false };

  const approved = await ilm.lifecycle(input);
  const child = await waitingChild(site);
  await save('lifecycle-waiting', approved.id);
  await save('tier-waiting', child.id);
  await ilm.approve(child.plan);
  await succeeds(site, 'lifecycle-approved', approved);

  const cancelled = await ilm.lifecycle(input);
  const orphan = await waitingChild(site);
  await cancelled.cancel();
  await fails(site, 'lifecycle-cancelled', cancelled);
  await client.workflow.getHandle(orphan.id).result().catch(() => {});
  await save('tier-cancelled-waiting', orphan.id);

  const action = { type: 'startWorkflow', workflowType: 'lifecycle', taskQueue: 'ilm', args: [input] };
  const schedule = await client.schedule.create({ scheduleId: 'daily', spec: {}, action });
  await schedule.trigger();
  const started = await until(async () => (await schedule.describe()).info.recentActions[0]?.action.workflow);
  await client.workflow.getHandle(started.workflowId).result();
  await save('lifecycle-scheduled', started.workflowId);
}

async function plans(site) {
  const { ilm, root, policy } = site;
  await snapshot(ilm);

  const rejected = await ilm.tier({ device, policy });
  await ilm.reject(await rejected.planId());
  await succeeds(site, 'tier-rejected', rejected);
  await succeeds(site, 'tier-expired', ilm.tier({ device, policy, approvalHours: 0.0003 }));

  const resumed = await ilm.tier({ device, policy, maxFiles: 2, maxRate: 4500 });
  const plan = await resumed.planId();
  await ilm.approve(plan);
  await ilm.pause(plan);
  await reaches(resumed, 'paused');
  await ilm.resume(plan);
  await succeeds(site, 'tier-resumed', resumed);

  rmSync(join(root, 'store'), { recursive: true });
  writeFileSync(join(root, 'store'), '');
  await fails(site, 'tier-failed', ilm.tier({ device, policy, yes: true }));
  const run = ilm.lifecycle({ device, tier: policy, tierOptions: { yes: true }, report: false });
  assert.ok((await succeeds(site, 'lifecycle-tier-failed', run)).tier.error);
}

/** So many files fail that the plan stops. */
async function stoppedPlan(site) {
  const { ilm, root, tree, policy } = site;
  for (const folder of [join(tree, 'blocked'), join(root, 'store')]) mkdirSync(folder);
  for (const name of ['blocked', '.ilm']) writeFileSync(join(root, 'store', name), '');
  for (let n = 0; n < 120; n++) writeFileSync(join(tree, `blocked/${n}`), Buffer.alloc(9000, 1));
  const run = ilm.lifecycle({ device, tier: policy, tierOptions: { yes: true }, report: false });
  const { tier } = await succeeds(site, 'lifecycle-tier-stopped', run);
  assert.equal(tier.summary.state, 'failed');
  await site.save('tier-stopped', tier.workflowId);
}

/** Its target goes away for so long that it tells someone and then stops. It is resumed, waits again, and ends. */
async function heldPlan(site) {
  const { ilm, client, root, data, policy, save } = site;
  const { changeLedger } = await import(`${CHECKOUT}/dist/lib/tiering/plan/ledger.js`);
  const { requirePlan } = await import(`${CHECKOUT}/dist/lib/tiering/plan/store.js`);
  const conf = readFileSync(join(root, 'fs.conf'), 'utf8');
  const mountAt = (path) => writeFileSync(join(root, 'fs.conf'), conf.replace('Point=/', `Point=${path}`));
  const waits = (run) => until(async () => /waiting for target/.test((await run.progress()).detail));
  await snapshot(ilm);
  const run = await ilm.tier({ device, policy, maxRate: 4500 });
  const plan = await run.planId();
  await ilm.approve(plan);
  mountAt(join(root, 'store'));
  await waits(run);

  const backdate = async (hours) => {
    await changeLedger(data, requirePlan(data, plan), (ledger) => ({
      ...ledger,
      hold: { ...ledger.hold, since: Date.now() - hours * 3_600_000, until: 0 },
    }));
    await client.workflow.getHandle(run.id).signal('planChanged');
  };
  await backdate(1);
  await until(async () => {
    const { events } = await client.workflow.getHandle(run.id).fetchHistory();
    const notice = events.findIndex((event) => /notify/i.test(event.activityTaskScheduledEventAttributes?.activityType.name));
    return notice >= 0 && events.slice(notice).some((event) => event.timerStartedEventAttributes);
  });
  await backdate(100);
  await fails(site, 'tier-waited-too-long', run);

  const resumed = await ilm.resume(plan);
  await waits(resumed);
  mountAt('/');
  assert.equal((await resumed.result()).outcome, 'complete');
  await save('tier-revived', resumed.id);
}

async function longPlan({ ilm, client, policy, save }) {
  await snapshot(ilm);
  const run = await ilm.tier({ device, policy });
  const plan = await run.planId();
  const { runId } = await client.workflow.getHandle(run.id).describe();
  await ilm.approve(plan);
  await run.result();
  assert.notEqual((await client.workflow.getHandle(run.id).describe()).runId, runId);
  await save('tier-handing-over', run.id, runId);
  await save('tier-continued', run.id);
}

async function recalls({ ilm, client, root, tree, paths, policy, save }) {
  await snapshot(ilm, { tier: policy, tierOptions: { yes: true } });
  const recall = async (request) => (await (await ilm.recall(request)).result()).state;
  rmSync(join(root, 'store/a'));
  assert.equal(await recall({ id: 'lost', paths: [paths[0]] }), 'failed');
  assert.notEqual(await recall({ id: 'outside', paths: [policy] }), 'done');
  await Promise.all([
    recall({ id: 'tree', paths: [tree], priority: 'bulk', requester: 'one' }),
    recall({ id: 'file', paths: [paths[1]], requester: 'other' }),
  ]);
  await save('recall-desk-with-failures', 'recall-desk');

  const desk = client.workflow.getHandle('recall-desk');
  await desk.cancel();
  await desk.result().catch(() => {});
  await save('recall-desk-cancelled', 'recall-desk');
}

/** With the stand-ins for GPFS. The snapshot is made by the worker, and scanned in a Slurm job too. */
async function gpfsSnapshots(site) {
  const { ilm, root, tree } = site;
  const bin = join(root, 'bin');
  mkdirSync(bin);
  const standIn = (name, script) =>
    writeFileSync(join(bin, name), `#!/bin/sh\nexec ${process.execPath} ${CHECKOUT}/test/helpers/${script} "$@"\n`, { mode: 0o755 });
  standIn('mmapplypolicy', `mmapplypolicy.js ${bin}`);
  for (const name of ['mmcrsnapshot', 'mmdelsnapshot', 'mmlssnapshot']) standIn(name, `mmsnapshots.js ${bin} ${name}`);
  const folders = { globalFolder: '.snapshots', filesetFolder: '.snapshots' };
  writeState(bin, { device: 'fs1', mount: tree, nextId: 1, faults: {}, filesets: [], snapshots: [], ...folders });

  const input = { device: 'fs1', report: false, quotas: false };
  const inJob = ilm.lifecycle({ ...input, slurm: true, resources: { cores: 1 } });
  assert.equal((await succeeds(site, 'lifecycle-gpfs-snapshot', inJob)).files, 5);
  writeFileSync(join(bin, 'fault'), 'error');
  await fails(site, 'lifecycle-gpfs-snapshot-failed', ilm.lifecycle(input));

  writeFileSync(join(bin, 'fault'), 'hang');
  const hanging = await ilm.lifecycle(input);
  await until(() => readFileSync(join(bin, 'calls'), 'utf8').trim().split('\n').length === 3);
  await hanging.cancel();
  await fails(site, 'lifecycle-gpfs-snapshot-cancelled', hanging);
  assert.deepEqual(readState(bin).snapshots, []);
}

/** A full quota is told, and a reading fails. The partition for GPUs does not exist, so churn runs on the CPU. */
async function quotas(site) {
  const { ilm, root, tree, config } = site;
  const saved = join(root, 'quotas.txt');
  const columns = 'filesystemName:quotaType:id:name:blockUsage:blockQuota:blockLimit:filesUsage:filesQuota:filesLimit:';
  writeFileSync(saved, `mmrepquota::HEADER:${columns}\nmmrepquota::0:fs:USR:1500:ana:95:100:0:1:0:0:\n`);
  const input = { device, report: false, quotaFiles: [saved] };
  const first = await succeeds(site, 'lifecycle-quotas', ilm.lifecycle({ ...input, acq: '2020-01-01' }));
  assert.equal(first.used.quotas, 'saved output');

  writeFileSync(saved, 'no quotas\n');
  const ingest = ilm.ingest({ ...input, listing: first.paths.listing, acq: '2020-01-02' });
  assert.ok((await succeeds(site, 'ingest-quotas-failed', ingest)).lacksQuotas);

  writeFileSync(join(tree, 'new'), '');
  const withSlurm = readFileSync(config, 'utf8').replace('enabled = false', 'enabled = true');
  writeFileSync(config, `${withSlurm}[slurm.workers.gpu]\npartition = "absent"\n`);
  const onCpu = ilm.lifecycle({ device, slurm: false, report: false });
  const { used, warnings } = await succeeds(site, 'lifecycle-without-gpu', onCpu);
  assert.match(`${warnings} ${used.churn}`, /on the CPU instead.* CPU, as no GPU/);
}

const GPFS_SITE = `[gpfs]\nenabled = true\nbin = "${ROOT}/gpfsSnapshots/bin"
[devices.fs1]\npath = "${ROOT}/gpfsSnapshots/tree"\ngpfs_snapshot = true`;

/** `settings` go on from the site file's [tiering]. At `longHistory` events, the server suggests a new run. */
export const SCENARIOS = {
  snapshots: { play: snapshots, settings: '[retention]\ndaily = 1' },
  jobs: { play: jobs },
  gpfsSnapshots: { play: gpfsSnapshots, settings: GPFS_SITE },
  quotas: { play: quotas },
  tieringAfterRuns: { play: tieringAfterRuns },
  plans: { play: plans, settings: 'retries = 0\nbatch_files = 1' },
  stoppedPlan: { play: stoppedPlan, settings: 'retries = 0' },
  heldPlan: { play: heldPlan, settings: 'batch_files = 1\nparallel_batches = 1' },
  longPlan: { play: longPlan, settings: 'batch_files = 1', longHistory: 40 },
  recalls: { play: recalls, settings: 'retries = 0' },
};
