import { chmodSync, lstatSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, describe, expect, test } from 'vitest';
import { Rebuild } from '../../../../lib/mover/hsm/actions/rebuild.js';
import { bufferContent } from '../../../../lib/mover/hsm/content/content.js';
import { faultyProxy } from '../../../helpers/faulty-proxy.js';
import { holds, modeOf, moverSite, noise, stateOf, troubles } from '../../../helpers/mover.js';
import { until } from '../../../helpers/processes.js';
import { startDs3 } from '../../../helpers/storage-servers.js';
import { networkContract } from './network-contract.js';
import { collect, fetchObject, targetContract } from './target-contract.js';

const contract = targetContract(startDs3, { paging: { MaxKeysListObjects: 2 } });
networkContract(contract);
const { server, siteWith, open } = contract;
const appliance = () => server().appliance;
const jobs = () => [...appliance().jobs.values()];
const getJobs = () => jobs().filter(({ isPut }) => !isPut);
const sizes = (some) => some.map(({ names }) => names.length);
const statuses = (outcomes) => outcomes.map(({ status }) => status);

async function behindProxy(meddle) {
  const proxy = await faultyProxy(Number(new URL(appliance().url).port), meddle);
  return { proxy, settings: { Endpoint: `http://127.0.0.1:${proxy.port}`, MaxRetryCount: 1 } };
}

beforeEach(() => {
  const usual = {
    versioning: 'NONE',
    checksumType: 'MD5',
    reportsChecksums: true,
    blobSize: 4 << 20,
    onTape: new Set(),
  };
  Object.assign(appliance(), { ...usual, busyPolls: 0, tapePolls: 0, redirects: 0 }).jobs.clear();
});

test('files share put jobs, within MaxJobPartFileCount', async () => {
  const site = moverSite([server()], '[General]\nMaxJobPartFileCount=10');
  const files = Array.from({ length: 30 }, (_, at) => site.write(`f${at}`));
  expect(troubles(await site.mover.migrate(files))).toEqual([]);
  expect(Math.max(...sizes(jobs()))).toBeGreaterThan(1);
  expect(Math.max(...sizes(jobs()))).toBeLessThanOrEqual(10);
});

describe('a name that exists', () => {
  test.each(['NONE', 'KEEP_LATEST'])('under the versioning %s, one mode after another is kept', async (versioning) => {
    Object.assign(appliance(), { versioning });
    const site = siteWith({ ShadowFolderMetadataSave: true });
    const file = site.write('lab/f');
    for (const mode of [0o640, 0o600]) {
      expect(troubles([await site.premigrate(file)])).toEqual([]);
      chmodSync(file, mode);
      chmodSync(site.path('lab'), mode | 0o111);
    }
    expect(await site.migrate(file)).toMatchObject({ status: 'done', state: 'migrated' });
    rmSync(site.path('lab'), { recursive: true });
    const rebuild = new Rebuild(site.open().session, { as: 'premigrated', recursive: true });
    expect(troubles(await rebuild.paths([site.path('lab')]))).toEqual([]);
    expect([modeOf(file), modeOf(site.path('lab')), site.warnings]).toEqual([0o600, 0o711, []]);
  });

  test('has its old or its new content, at whichever request the appliance goes away during a replacement', async () => {
    const { proxy, settings } = await behindProxy();
    const { root, target: direct } = await open();
    const { target } = await open({ ...settings, MaxRetryCount: 0 });
    const put = (through, key, text) => through.put(key, bufferContent(Buffer.from(text)), {}, { replace: true });
    const seen = new Set();
    for (let served = 0, isDone = false; !isDone; served++) {
      const key = `${root}${served}/note`;
      await put(direct, key, 'old');
      proxy.calls.length = 0;
      proxy.meddle = (call) => Object.assign(call, { drop: proxy.calls.length > served });
      await put(target, key, 'new').catch(() => {});
      isDone = proxy.calls.length <= served;
      seen.add(String(await fetchObject(direct, key)));
      expect(await collect(direct.list(`${root}${served}/`))).toEqual([{ key, size: 3 }]);
      // As after a day, when the appliance has given up the jobs that were left.
      appliance().jobs.clear();
      await put(direct, key, 'end');
      expect(String(await fetchObject(direct, key))).toBe('end');
      expect([...appliance().objects.keys()].filter((name) => name.startsWith(key))).toEqual([key]);
    }
    expect([...seen]).toEqual(['old', 'new']);
  });
});

describe('the checksum of a data policy', () => {
  test.each(['CRC_32', 'CRC_32C', 'SHA_256', 'SHA_512'])(
    'may be %s, and spares the reading back',
    async (checksumType) => {
      Object.assign(appliance(), { checksumType, blobSize: 1000 });
      const site = siteWith();
      const files = [site.write('small', '123456789'), site.write('empty', ''), site.write('two blobs', noise(1500))];
      expect(troubles(await site.mover.migrate(files))).toEqual([]);
      expect(getJobs()).toEqual([]);
      // The check values that the standards give for these nine digits.
      const known = { CRC_32: 'cbf43926', CRC_32C: 'e3069283', SHA_256: '15e2b0d3', SHA_512: 'd9e6762d' }[checksumType];
      const [[, sum]] = appliance().objects.get(`${site.bases[0]}/small`).checksums;
      expect(Buffer.from(sum, 'base64').toString('hex', 0, 4)).toBe(known);
      expect(troubles(await site.mover.recall(files))).toEqual([]);
      expect(holds(files[2], noise(1500))).toBe(true);
    },
  );

  test('is looked up if the appliance hangs up on a blob with another', async () => {
    appliance().checksumType = 'SHA_256';
    const { settings } = await behindProxy((call) => Object.assign(call, { drop: 'content-md5' in call.headers }));
    const site = siteWith(settings);
    expect(await site.migrate(site.write('f'))).toMatchObject({ status: 'done' });
  });
});

test('a blob whose receipt was lost is not taken for a clash', async () => {
  const { proxy, settings } = await behindProxy((call) => {
    if (!call.url.includes('offset=') || proxy.calls.filter(({ url }) => url === call.url).length > 1) return;
    call.onReply = (reply) => Object.assign(reply, { status: 500 });
  });
  const site = siteWith(settings);
  expect(await site.migrate(site.write('f'))).toMatchObject({ status: 'done' });
  expect(jobs()).toHaveLength(1);
});

describe('recalls from tape', () => {
  async function onTape(count, settings = {}, extra = '') {
    const own = { ...server().settings, CacheFullMaxWaitSeconds: 0, ...settings };
    const site = moverSite([{ type: 'BlackPearl', settings: own }], extra);
    const files = Array.from({ length: count }, (_, at) => site.write(`f${at}`, noise(100, at)));
    expect(troubles(await site.mover.migrate(files))).toEqual([]);
    const names = files.map((_, at) => `${site.bases[0]}/f${at}`);
    appliance().onTape = new Set(names);
    // Each try has a mover of its own, as in another command or on another worker.
    const recall = (some = files, options = {}) => site.open({ data: join(site.root, 'ilm') }).recall(some, options);
    return { site, files, names, recall };
  }

  test('go in full jobs that all start at once, and that are kept until their tapes are read', async () => {
    const { files, names, recall } = await onTape(70, {}, '[General]\nMaxJobPartFileCount=30');
    const changed = lstatSync(files[0]).ctimeMs;
    for (const _ of 'ab') expect(new Set(statuses(await recall()))).toEqual(new Set(['waiting']));
    expect(lstatSync(files[0]).ctimeMs).toBe(changed);
    for (const name of names.slice(20, 40)) appliance().onTape.delete(name);
    expect(statuses(await recall())).toEqual(files.map((_, at) => (at >= 20 && at < 40 ? 'done' : 'waiting')));
    appliance().onTape.clear();
    expect(troubles(await recall())).toEqual([]);
    expect(files.filter((file, at) => !holds(file, noise(100, at)))).toEqual([]);
    expect(sizes(getJobs()).sort()).toEqual([10, 30, 30]);
    expect(getJobs().filter(({ blobs }) => blobs.some(({ isDone }) => !isDone))).toEqual([]);
  });

  test('are noticed long before CacheLoadRetryAfterSeconds, and outlive a cancelled wait', async () => {
    const { recall } = await onTape(2, { CacheLoadRetryAfterSeconds: 300, CacheFullMaxWaitSeconds: 1800 });
    const stop = new AbortController();
    const cancelled = recall(undefined, { signal: stop.signal });
    await until(() => getJobs().length > 0);
    stop.abort();
    expect(statuses(await cancelled)).toEqual(['skipped', 'skipped']);
    appliance().onTape.clear();
    appliance().busyPolls = 2;
    expect([troubles(await recall()), sizes(getJobs())]).toEqual([[], [2]]);
  });

  test('say once what they wait for', async () => {
    const { site, recall } = await onTape(2, { CacheLoadRetryAfterSeconds: 1, CacheFullMaxWaitSeconds: 1800 });
    const outcomes = recall();
    await until(() => site.warnings.length > 0);
    appliance().onTape.clear();
    expect([troubles(await outcomes), site.warnings]).toEqual([[], [expect.stringMatching(/t1 to read its tapes/)]]);
  });

  test('are asked for again if their job has lapsed, or if a request is more urgent', async () => {
    const { files, recall } = await onTape(3);
    await recall(files, { priority: 'bulk' });
    await recall(files.slice(0, 1), { priority: 'urgent' });
    await recall(files, { priority: 'bulk' });
    expect(getJobs().map(({ priority, names }) => `${priority} ${names.length}`)).toEqual(['LOW 3', 'URGENT 1']);
    appliance().jobs.clear();
    appliance().onTape.clear();
    expect(troubles(await recall())).toEqual([]);
  });

  test('are not held up by a missing object, nor by those that nobody wants any more', async () => {
    const { files, names, recall } = await onTape(20);
    appliance().objects.delete(names[19]);
    expect(statuses(await recall()).slice(-2)).toEqual(['waiting', 'failed']);
    expect(sizes(getJobs())).toEqual([19]);
    appliance().onTape.clear();
    // The appliance offers the first eight, and no more until those have been fetched.
    expect(troubles(await recall(files.slice(10, 19)))).toEqual([]);
  });

  test('give way to another copy when they take too long, and their job is then cancelled', async () => {
    const tape = { type: 'BlackPearl', settings: { ...server().settings, CacheFullMaxWaitSeconds: 0 } };
    const site = moverSite([tape, { type: 'FS', settings: {} }]);
    await site.migrate(site.write('f'));
    appliance().busyPolls = Number.POSITIVE_INFINITY;
    expect(await site.recall(site.path('f'))).toMatchObject({ status: 'done' });
    expect(getJobs().map(({ status }) => status)).toEqual(['CANCELED']);
  });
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
