// What people see of a target's trouble, with a real S3 server and a real Temporal server.
import { expect, onTestFinished, test } from 'vitest';
import { IlmClient } from '../../index.js';
import { ilm, ilmJson } from '../helpers/cli.js';
import { startIlm, startUp, until } from '../helpers/cluster.js';
import { stateOf } from '../helpers/mover.js';
import { startRclone } from '../helpers/storage-servers.js';
import { MIGRATE_ALL, tieringSite } from '../helpers/tiering.js';
import { breakable } from '../lib/mover/hsm/trouble-contract.js';

const slowDown = (call) => {
  const body = '<Error><Code>SlowDown</Code><Message>Please reduce your request rate.</Message></Error>';
  if (call.method === 'PUT') call.answer = { status: 503, body };
};

test('throttling shows in the progress line and the status, and commands outlast it; a stopped plan resumes', async () => {
  const s3 = await startRclone();
  onTestFinished(() => s3.stop());
  const way = await breakable(s3);
  const site = await tieringSite({ targets: [{ type: s3.type, settings: { ...s3.settings, ...way.settings } }] });
  const { env } = site;
  const [patient, byHand, dropped, stopped] = ['patient', 'by-hand', 'dropped', 'stopped'].map((name) =>
    site.write(name),
  );
  const only = (name) => site.policy(`${MIGRATE_ALL} AND NAME = '${name}'`);
  await site.scan();
  const up = await startUp(env);
  onTestFinished(() => up.stop());
  const owner = new IlmClient(up.client, site.context);

  way.fail(slowDown);
  const tier = startIlm(['tier', only('patient'), '--device=fs', '--yes', '--max-error-percent=0', '--json'], { env });
  const unwanted = await owner.tier({ device: 'fs', policy: only('dropped'), yes: true });
  await tier.says(/move: waiting for target t1, which is throttling \(since .*, next try at .* UTC\)/);
  await until(async () => /waiting for target/.test((await unwanted.progress()).detail));
  const [status] = await ilmJson(['status', unwanted.id], { env });
  expect(status).toMatchObject({
    state: 'running',
    progress: { detail: expect.stringContaining('waiting for target t1') },
    plan: { failed: 0, blocked: 1, waitingFor: { trouble: 'throttling', reason: expect.stringContaining('SlowDown') } },
  });
  await unwanted.cancel();
  await expect(unwanted.result()).rejects.toThrow();
  const ngmigrate = startIlm(['ngmigrate', byHand], { env });
  await ngmigrate.says(/waiting up to 60 s \(--wait-for-target\) for target t1, which is throttling/);

  way.mend();
  const [ofTier, ofNgmigrate] = await Promise.all([tier.child, ngmigrate.child]);
  expect([ofTier.exitCode, ofNgmigrate.exitCode, JSON.parse(ofTier.stdout).outcome]).toEqual([0, 0, 'complete']);
  expect([patient, byHand, dropped].map(stateOf)).toEqual(['migrated', 'migrated', 'resident']);

  way.fail((call) => call.url.includes('stopped') && Object.assign(call, { answer: { status: 403 } }));
  const failing = await owner.tier({ device: 'fs', policy: only('stopped'), yes: true, maxErrorPercent: 0 });
  const id = await failing.planId();
  await expect(failing.result()).rejects.toThrow();
  way.mend();
  const resumed = await ilm(['resume', id, '--wait'], { env });
  expect([resumed.exitCode, resumed.stdout, stateOf(stopped)]).toEqual([
    0,
    expect.stringContaining('is done'),
    'migrated',
  ]);
});
