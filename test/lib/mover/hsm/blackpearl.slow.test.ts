import { beforeEach, expect, test } from 'vitest';
import { bufferContent } from '../../../../lib/mover/hsm/content/content.js';
import { holds, moverSite, noise, stateOf, troubles } from '../../../helpers/mover.js';
import { startDs3 } from '../../../helpers/storage-servers.js';
import { targetContract } from './target-contract.js';

const { server, siteWith } = targetContract(startDs3, { guardedSizes: [], paging: { MaxKeysListObjects: 2 } });
const appliance = () => server().appliance;
const jobs = () => [...appliance().jobs.values()];

beforeEach(() => {
  Object.assign(appliance(), { busyPolls: 0, tapePolls: 0, redirects: 0, reportsChecksums: true }).jobs.clear();
});

test('files share bulk jobs, within MaxJobPartFileCount and MaxTransparentRecallLockCount', async () => {
  const site = moverSite([server()], '[General]\nMaxJobPartFileCount=10\nMaxTransparentRecallLockCount=4');
  const files = Array.from({ length: 30 }, (_, at) => site.write(`f${at}`));
  expect(troubles([...(await site.mover.migrate(files)), ...(await site.mover.recall(files))])).toEqual([]);
  for (const [isPut, limit] of [
    [true, 10],
    [false, 4],
  ]) {
    const largest = Math.max(
      ...jobs()
        .filter((job) => job.isPut === isPut)
        .map(({ names }) => names.length),
    );
    expect(largest).toBeGreaterThan(1);
    expect(largest).toBeLessThanOrEqual(limit);
  }
});

test('a full cache and a 307 are waited out, and so is a tape', async () => {
  const site = siteWith({ MaxUploadSize: 10 << 20 });
  const file = site.write('f', noise(11 << 20));
  Object.assign(appliance(), { busyPolls: 3, redirects: 2 });
  expect(await site.migrate(file)).toMatchObject({ status: 'done' });
  expect(jobs()[0].blobs.map(({ length }) => length)).toEqual([10 << 20, 1 << 20]);
  Object.assign(appliance(), { busyPolls: 3, redirects: 2 });
  expect(await site.recall(file)).toMatchObject({ status: 'done' });
  expect(holds(file, noise(11 << 20))).toBe(true);
});

test('a cache that stays full cancels the job and frees nothing', async () => {
  const site = siteWith({ CacheFullMaxWaitSeconds: 0 });
  appliance().busyPolls = Number.POSITIVE_INFINITY;
  expect((await site.migrate(site.write('f'))).reason).toMatch(/its cache was full/);
  expect([stateOf(site.path('f')), jobs().map(({ status }) => status)]).toEqual(['resident', ['CANCELED']]);
});

test('a tape that takes too long is reported as waiting, and a wait can be cancelled', async () => {
  const site = siteWith({ CacheFullMaxWaitSeconds: 0 });
  await site.migrate(site.write('f'));
  appliance().busyPolls = Number.POSITIVE_INFINITY;
  expect(await site.recall(site.path('f'))).toMatchObject({ status: 'waiting' });
  const patient = siteWith({ CacheFullRetryAfterSeconds: 300 });
  const outcome = await patient.migrate(patient.write('f'), { signal: AbortSignal.timeout(200) });
  expect(outcome).toMatchObject({ status: 'skipped', cause: 'cancelled' });
});

test('JobCompletionDoWait frees a file only once its job has reached tape', async () => {
  const site = siteWith({ JobCompletionDoWait: true });
  appliance().tapePolls = 3;
  await site.migrate(site.write('f'));
  expect([stateOf(site.path('f')), jobs().map(({ status }) => status)]).toEqual(['migrated', ['COMPLETED']]);
});

test('a copy is read back if the appliance reports no checksum', async () => {
  const site = siteWith();
  appliance().reportsChecksums = false;
  expect(await site.migrate(site.write('f'))).toMatchObject({ status: 'done' });
  expect(jobs().map(({ isPut }) => isPut)).toEqual([true, false]);
});

test("one object's failure does not fail the others in its job", async () => {
  const [endpoint] = siteWith().mover.session.endpoints;
  const target = await endpoint.target();
  const beforeCommit = () => {
    throw new Error('changed');
  };
  const keys = ['a', 'b', 'c'].map((name) => endpoint.storeRoot + name);
  const puts = keys.map((key, at) => target.put(key, bufferContent(noise(9)), {}, at === 1 ? { beforeCommit } : {}));
  const statuses = async (actions) => (await Promise.allSettled(actions)).map(({ status }) => status);
  expect(await statuses(puts)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
  expect(await statuses(keys.map((key) => target.get(key, 9, () => {})))).toEqual([
    'fulfilled',
    'rejected',
    'fulfilled',
  ]);
});

test('a wrong key fails the signature check', async () => {
  const site = siteWith({ SecretAccessKey: 'another-key' });
  expect((await site.migrate(site.write('f'))).reason).toMatch(/target t1: HTTP 403/);
});
