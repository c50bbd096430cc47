import { rmSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { bufferContent } from '../../../../lib/mover/hsm/content/content.js';
import { fsTarget, holds, noise, troubles } from '../../../helpers/mover.js';
import { startAzurite, startFakeGcs, startMoto } from '../../../helpers/storage-servers.js';
import { cataloguedSite } from './site.js';

const LARGE = (9 << 20) + 17;

async function serverOf(start) {
  const server = await start();
  onTestFinished(() => server.stop());
  return server;
}

test.each([
  ['S3', startMoto],
  ['Azure', startAzurite],
  ['Google', startFakeGcs],
])('rot and loss on %s are repaired, and its copies then serve a restore', async (service, start) => {
  const site = await cataloguedSite([await serverOf(start), fsTarget()]);
  await site.migrate(site.write('rotten', noise(LARGE)), site.write('lost'));
  await site.scan();
  await site.withMover(async ({ session: { endpoints } }) => {
    const target = await endpoints[0].target();
    const key = `${endpoints[0].storeRoot}rotten`;
    const { metadata } = await target.head(key);
    await target.put(key, bufferContent(noise(LARGE, 'rot')), metadata, { replace: true });
    await target.remove(`${endpoints[0].storeRoot}lost`);
  });
  // The emulator of Google keeps an object's generation when it is composed again, so only the content tells.
  const content = service === 'Google';
  expect(await site.scrub({ content })).toMatchObject({ faulty: 2, lost: 0 });
  expect(await site.scrub({ repair: true, maxRate: 2 ** 40 })).toMatchObject({ faulty: 0, repaired: 2 });
  expect(await site.scrub()).toMatchObject({ faults: [], bytesRead: 0 });

  for (const path of [site.bases[1], site.data]) rmSync(path, { recursive: true });
  site.loseCatalogue();
  expect(troubles(await site.restore())).toEqual([]);
  expect(holds(site.path('rotten'), noise(LARGE))).toBe(true);
});

test('Glacier is asked for an object only with thaw, and the next repair uses it', async () => {
  const server = await serverOf(startMoto);
  const site = await cataloguedSite([
    { ...server, settings: { ...server.settings, StorageClass: 'GLACIER' } },
    fsTarget(),
  ]);
  await site.migrate(site.write('f'));
  rmSync(site.object('f', 1));
  for (const thaw of [false, false, true])
    expect(await site.scrub({ content: true, repair: true, thaw })).toMatchObject({ cold: 1, faulty: 1, lost: 0 });
  expect(await site.scrub({ repair: true })).toMatchObject({ faulty: 0, repaired: 1 });
  expect(holds(site.object('f', 1), noise(20_000, 'f'))).toBe(true);
});
