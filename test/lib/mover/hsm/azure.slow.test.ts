import { expect, test } from 'vitest';
import { holds, noise, stateOf } from '../../../helpers/mover.js';
import { startAzurite } from '../../../helpers/storage-servers.js';
import { targetContract } from './target-contract.js';

const { server, siteWith } = targetContract(startAzurite, { paging: { MaxKeysListObjects: 2 } });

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

test('a wrong key frees nothing', async () => {
  const site = siteWith({ AccessKey: Buffer.from('another key').toString('base64') });
  expect((await site.migrate(site.write('f'))).reason).toMatch(/target t1: HTTP 403/);
  expect(stateOf(site.path('f'))).toBe('resident');
});
