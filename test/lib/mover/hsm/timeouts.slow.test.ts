// The servers here only keep silent, stall or dawdle, so one serves all three services.
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { bufferContent } from '../../../../lib/mover/hsm/content/content.js';
import { moverSite, noise } from '../../../helpers/mover.js';
import { listen } from '../../../helpers/network.js';
import { collect, streamed } from './target-contract.js';

const ACCOUNTS = {
  AmazonS3: { AccessKeyId: 'id', SecretAccessKey: 'key', Bucket: 'archive' },
  Azure: { StorageAccount: 'lab', AccessKey: 'a2V5', Container: 'archive' },
  Google: { Bucket: 'archive' },
};

async function targetOn(type, handler, RequestTimeoutMs) {
  const Endpoint = `http://127.0.0.1:${await listen(createServer(handler))}`;
  const limits = { RequestTimeoutMs, MaxRetryCount: 0, MaxUploadSize: '5M' };
  return moverSite([
    { type, settings: { ...ACCOUNTS[type], Endpoint, ...limits } },
  ]).mover.session.endpoints[0].target();
}

const CALLS = {
  head: (target) => target.head('k'),
  'small put': (target) => target.put('k', bufferContent(noise(10)), {}),
  'put in parts': (target) => target.put('k', streamed(noise((5 << 20) + 1)), {}),
  'small get': (target) => target.get('k', 1000, () => {}),
  'large get': (target) => target.get('k', 1 << 20, () => {}),
  list: (target) => collect(target.list('')),
  remove: (target) => target.remove('k'),
  restore: (target) => target.restore('k'),
  uploads: (target) => collect(target.uploads('')),
};

/** Each call has a target of its own, since one that has just timed out is not asked again at once. */
async function expectTimeouts(type, handler, names) {
  const outcomes = names.map(async (name) => {
    const target = await targetOn(type, handler, 100);
    if (['restore', 'uploads'].includes(name) && !target[name]) return [];
    const outcome = await CALLS[name](target).catch((error) => error);
    return /timed out|stalled/.test(outcome?.message) && outcome.kind === 'away' ? [] : [`${name}: ${outcome}`];
  });
  expect((await Promise.all(outcomes)).flat()).toEqual([]);
}

describe.each(Object.keys(ACCOUNTS))('%s', (type) => {
  test('every request to a silent server times out', () => expectTimeouts(type, () => {}, Object.keys(CALLS)));

  test('every body that stalls times out, that of an error too', async () => {
    const stall = (status) => (_, response) =>
      response.writeHead(status, { 'content-length': 1000, etag: '"a"' }).write(' ');
    await expectTimeouts(type, stall(200), ['small get', 'large get', 'list']);
    await expectTimeouts(type, stall(403), ['small put', 'large get', 'list', 'remove']);
  });
});

test('a small S3 object that stalls halfway times out', async () => {
  const stall = (_, response) => response.writeHead(200, { 'content-length': 1000 }).write(' ');
  const target = await targetOn('AmazonS3', stall, 100);
  await expect(target.getSmall('k', 1000)).rejects.toMatchObject({ kind: 'away' });
});

test('the request that joins the parts on S3 is given longer, and times out too', async () => {
  const target = await targetOn('AmazonS3', () => {}, 10);
  const joining = target.complete({ Bucket: 'archive', Key: 'k', UploadId: 'u' }, 1, {});
  await expect(joining).rejects.toThrow('nothing was sent or received for 400 ms');
});

test('transfers that take longer than the timeout are not cut off while bytes move', async () => {
  const [timeoutMs, size, steps] = [600, 2 << 20, 32];
  const dawdle = async (request, response) => {
    for await (const chunk of request) await sleep((3 * timeoutMs * chunk.length) / size);
    if (request.method !== 'GET') return response.writeHead(request.headers['x-ms-version'] ? 201 : 200).end('{}');
    response.writeHead(206, { 'content-length': size, etag: '"a"' });
    for (let step = 0; step < steps; step++) response.write(await sleep((3 * timeoutMs) / steps, noise(size / steps)));
    response.end();
  };
  const targets = await Promise.all(Object.keys(ACCOUNTS).map((type) => targetOn(type, dawdle, timeoutMs)));
  const received = targets.map(async (target) => {
    let count = 0;
    await Promise.all([
      target.put('k', streamed(noise(size)), {}),
      target.get('k', size, (bytes) => {
        count += bytes.length;
      }),
    ]);
    return count;
  });
  expect(await Promise.all(received)).toEqual([size, size, size]);
});
