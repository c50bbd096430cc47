import { generateKeyPairSync } from 'node:crypto';
import { expect, test } from 'vitest';
import { bufferContent } from '../../../../lib/mover/hsm/content/content.js';
import { faultyProxy } from '../../../helpers/faulty-proxy.js';
import { holds, noise, sha, troubles } from '../../../helpers/mover.js';
import { privateAuthority, startTinyproxy, tlsFront } from '../../../helpers/network.js';
import { startFakeGcs } from '../../../helpers/storage-servers.js';
import { networkContract } from './network-contract.js';
import { collect, fetchObject, targetContract } from './target-contract.js';

const { server, siteWith, open } = targetContract(startFakeGcs, { guardedSizes: [10] });
networkContract({ server, siteWith });

/**
 * Adds Google's rules on classes, which the server lacks: a composite has the class of its parts, an object that names
 * none has the bucket's, and a copy takes two requests. `classes` has every object that was ever made.
 */
async function withClasses(ofBucket, mayReadBucket) {
  const classes = new Map();
  const answer = (status, json) => ({ status, body: JSON.stringify(json) });
  const proxy = await faultyProxy(server().port, (call) => {
    const { pathname, searchParams } = new URL(call.url, server().url);
    const [source, action, , , , copy] = pathname.split('/').slice(6).map(decodeURIComponent);
    const named = /"storageClass":"(\w+)"/.exec(call.body.toString('latin1', 0, 4000))?.[1] ?? ofBucket;
    if (pathname === '/storage/v1/b/archive')
      call.answer = answer(mayReadBucket ? 200 : 403, { storageClass: ofBucket });
    else if (pathname.startsWith('/upload/')) classes.set(searchParams.get('name'), named);
    else if (action === 'compose') classes.set(source, classes.get(JSON.parse(call.body).sourceObjects[0].name));
    else if (action === 'rewriteTo' && searchParams.get('rewriteToken') === 'more') classes.set(copy, named);
    else if (action === 'rewriteTo') call.answer = answer(200, { done: false, rewriteToken: 'more' });
  });
  return { classes, Endpoint: `http://127.0.0.1:${proxy.port}` };
}

test.each([
  ['ARCHIVE', 'STANDARD', true],
  [undefined, 'COLDLINE', true],
  [undefined, 'COLDLINE', false],
  [undefined, 'STANDARD', true],
  ['STANDARD', 'ARCHIVE', true],
])('StorageClass %s in a %s bucket (readable: %s) reaches large files, and no part or note', async (...row) => {
  const [StorageClass, ofBucket, mayReadBucket] = row;
  const { classes, Endpoint } = await withClasses(ofBucket, mayReadBucket);
  const site = siteWith({ Endpoint, StorageClass, ShadowFolderMetadataSave: true });
  const target = await site.mover.session.endpoints[0].target();
  target.partSize = () => 16;
  const files = [site.write('sub/large', noise(40)), site.write('sub/small', 'x')];
  expect(troubles([...(await site.mover.migrate(files)), ...(await site.mover.recall(files))])).toEqual([]);
  expect(holds(files[0], noise(40))).toBe(true);
  const keys = ['large', 'small'].map((name) => `${site.bases[0]}/sub/${name}`);
  expect(keys.map((key) => classes.get(key))).toEqual(Array(2).fill(StorageClass ?? ofBucket));
  expect(new Set([...classes].flatMap(([key, name]) => (keys.includes(key) ? [] : name)))).toEqual(
    new Set(['STANDARD']),
  );
  expect((await target.head(keys[0])).metadata).toMatchObject({ ilmkind: 'file' });
  expect(await collect(target.list(site.bases[0]))).toHaveLength(3);
});

test('more parts than one request can join are joined in stages, and none is left', async () => {
  const { target, root } = await open();
  target.partSize = () => 16;
  await target.put(`${root}many`, bufferContent(noise(16 * 70)), { ilmuuid: 'u' });
  expect(sha(await fetchObject(target, `${root}many`))).toBe(sha(noise(16 * 70)));
  expect(await collect(target.list(root))).toMatchObject([{ key: `${root}many`, size: 16 * 70 }]);
});

test('a service account in multi-line JSON gets its token from OAuth2Endpoint by the same route, and faults are retried', async () => {
  const seen = new Set();
  const proxy = await faultyProxy(server().port, (call) => {
    const body = JSON.stringify({ access_token: 'issued', expires_in: 3600 });
    if (call.url === '/token') call.answer = { status: 200, headers: { 'content-type': 'application/json' }, body };
    else if (!seen.has(call.url)) call[seen.size % 2 ? 'drop' : 'answer'] = { status: 503 };
    seen.add(call.url);
  });
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const key = {
    type: 'service_account',
    client_email: 'mover@example.org',
    private_key: privateKey.export({ type: 'pkcs8', format: 'pem' }),
  };
  const authority = privateAuthority();
  const tinyproxy = await startTinyproxy();
  const issuerPort = await tlsFront(proxy.port, authority.issue());
  const site = siteWith({
    Endpoint: `https://127.0.0.1:${await tlsFront(proxy.port, authority.issue())}`,
    OAuth2Endpoint: `127.0.0.1:${issuerPort}`,
    Proxy: tinyproxy.url,
    CAFile: authority.file,
    CredentialsJSON: JSON.stringify(key, null, 2),
    StorageClass: 'COLDLINE',
  });
  const files = [site.write('f', noise(6 << 20)), site.write('g')];
  expect(troubles([...(await site.mover.migrate(files)), ...(await site.mover.recall(files))])).toEqual([]);
  expect(holds(files[0], noise(6 << 20))).toBe(true);
  const storage = proxy.calls.filter((call) => call.url !== '/token');
  expect(new Set(storage.map(({ headers }) => headers.authorization))).toEqual(new Set(['Bearer issued']));
  expect(tinyproxy.requests()).toContain(`CONNECT 127.0.0.1:${issuerPort} HTTP/1.1`);
});
