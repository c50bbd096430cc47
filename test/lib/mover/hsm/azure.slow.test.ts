import { chmodSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bufferContent } from '../../../../lib/mover/hsm/content/content.js';
import { faultyProxy } from '../../../helpers/faulty-proxy.js';
import { holds, noise, stateOf, troubles } from '../../../helpers/mover.js';
import { startAzurite } from '../../../helpers/storage-servers.js';
import { networkContract } from './network-contract.js';
import { collect, targetContract } from './target-contract.js';

const { server, siteWith, open } = targetContract(startAzurite, { paging: { MaxKeysListObjects: 2 } });
networkContract({ server, siteWith });

test('a blob in the Archive tier is waited for, and recalls once it is rehydrated', async () => {
  const site = siteWith();
  const file = site.write('f', noise(5000));
  await site.migrate(file);
  await server().container.getBlobClient(`${site.bases[0]}/f`).setAccessTier('Archive');
  expect(await site.recall(file)).toMatchObject({ status: 'waiting' });
  expect(stateOf(file)).toBe('migrated');
  expect(await site.recall(file)).toMatchObject({ status: 'done' });
  expect(holds(file, noise(5000))).toBe(true);
});

test('AccessTier applies to content of any size and not to notes, and priority sets the pace of rehydration', async () => {
  const proxy = await faultyProxy(server().port);
  const site = siteWith({
    Endpoint: `http://127.0.0.1:${proxy.port}`,
    AccessTier: 'archive',
    ShadowFolderMetadataSave: true,
  });
  const files = [site.write('sub/large', noise((5 << 20) + 1)), site.write('sub/small')];
  await site.mover.premigrate(files);
  chmodSync(files[1], 0o600);
  expect(troubles(await site.mover.migrate(files))).toEqual([]);
  const blobs = await collect(server().container.listBlobsFlat({ prefix: site.bases[0] }));
  expect(blobs.map(({ name, properties }) => [name.slice(37, 52), properties.accessTier]).sort()).toEqual([
    ['.ilm/attributes', 'Hot'],
    ['sub/', 'Hot'],
    ['sub/large', 'Archive'],
    ['sub/small', 'Archive'],
  ]);
  expect(await site.recall(files[0], { priority: 'urgent' })).toMatchObject({ status: 'waiting' });
  expect(await site.recall(files[1], { priority: 'bulk' })).toMatchObject({ status: 'waiting' });
  expect(proxy.calls.flatMap(({ headers }) => headers['x-ms-rehydrate-priority'] ?? [])).toEqual(['High', 'Standard']);
  expect(troubles(await site.mover.recall(files))).toEqual([]);
  expect(holds(files[0], noise((5 << 20) + 1))).toBe(true);
});

test('a note that a lifecycle rule has archived is replaced by a warm one', async () => {
  const { target, root } = await open();
  const save = (text) => target.put(`${root}note`, bufferContent(Buffer.from(text)), {}, { hot: true, replace: true });
  await save('old');
  await server().container.getBlobClient(`${root}note`).setAccessTier('Archive');
  // Azure takes the new blob at once. The emulator does not.
  await expect(save('newer')).rejects.toThrow('must leave the Archive tier');
  await save('newer');
  expect(await target.head(`${root}note`)).toMatchObject({ size: 5, isCold: false });
});

test('a wrong key frees nothing', async () => {
  const site = siteWith({ AccessKey: Buffer.from('another key').toString('base64') });
  expect((await site.migrate(site.write('f'))).reason).toMatch(/target t1: HTTP 403/);
  expect(stateOf(site.path('f'))).toBe('resident');
});
