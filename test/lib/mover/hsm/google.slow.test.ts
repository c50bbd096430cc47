import { generateKeyPairSync } from 'node:crypto';
import { expect, test } from 'vitest';
import { bufferContent } from '../../../../lib/mover/hsm/content/content.js';
import { faultyProxy } from '../../../helpers/faulty-proxy.js';
import { holds, noise, sha, troubles } from '../../../helpers/mover.js';
import { startFakeGcs } from '../../../helpers/storage-servers.js';
import { collect, fetchObject, targetContract } from './target-contract.js';

const { server, siteWith, open } = targetContract(startFakeGcs, { guardedSizes: [10] });

test('more parts than one request can join are joined in stages, and none is left', async () => {
  const { target, root } = await open();
  target.partSize = () => 16;
  await target.put(`${root}many`, bufferContent(noise(16 * 70)), { ilmuuid: 'u' });
  expect(sha(await fetchObject(target, `${root}many`))).toBe(sha(noise(16 * 70)));
  expect(await collect(target.list(root))).toMatchObject([{ key: `${root}many`, size: 16 * 70 }]);
});

test('a service account in multi-line JSON gets its token from OAuth2Endpoint, and faults are retried', async () => {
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
  const url = `http://127.0.0.1:${proxy.port}`;
  const site = siteWith({
    Endpoint: url,
    OAuth2Endpoint: url,
    CredentialsJSON: JSON.stringify(key, null, 2),
    StorageClass: 'COLDLINE',
  });
  const files = [site.write('f', noise(6 << 20)), site.write('g')];
  expect(troubles([...(await site.mover.migrate(files)), ...(await site.mover.recall(files))])).toEqual([]);
  expect(holds(files[0], noise(6 << 20))).toBe(true);
  const storage = proxy.calls.filter((call) => call.url !== '/token');
  expect(new Set(storage.map(({ headers }) => headers.authorization))).toEqual(new Set(['Bearer issued']));
  expect(String(storage.find((call) => call.url.includes('/compose')).body)).toContain('"storageClass":"COLDLINE"');
});
