import { rmSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { bufferContent } from '../../../../lib/mover/hsm/content/content.js';
import { startFakeGcs, startMoto } from '../../../helpers/storage-servers.js';
import { catalogueSite } from '../catalogue/site.js';
import { collect } from '../hsm/target-contract.js';

async function siteOn(start) {
  const server = await start();
  onTestFinished(() => server.stop());
  const site = await catalogueSite({ targets: [server] });
  rmSync((await site.stubs('gone', 'kept'))[0]);
  await site.scan();
  const [endpoint] = site.mover.session.endpoints;
  const target = await endpoint.target();
  const keys = async () =>
    (await collect(target.list(endpoint.storeRoot))).map(({ key }) => key.slice(endpoint.storeRoot.length));
  const gc = async () => (await site.gc()).map(({ garbage, status }) => `${garbage.kind} ${garbage.bytes} ${status}`);
  return { server, endpoint, target, keys, gc };
}

test('on S3, an abandoned multipart upload is aborted, and one that a mover is at is not', async () => {
  const { server, endpoint, target, keys, gc } = await siteOn(startMoto);
  const key = `${endpoint.storeRoot}large`;
  const url = `${server.url}/archive/${key}`;
  const [, id] = /<UploadId>(.+?)</.exec(await (await fetch(`${url}?uploads`, { method: 'POST' })).text());
  await fetch(`${url}?partNumber=1&uploadId=${id}`, { method: 'PUT', body: Buffer.alloc(1000) });

  expect(await endpoint.holdingName(key, undefined, gc)).toEqual(['object 20000 done', 'parts 1000 skipped']);
  expect(await gc()).toEqual(['parts 1000 done']);
  expect([await keys(), await collect(target.uploads(''))]).toEqual([['kept'], []]);
});

test("on Google, an upload's parts go once they have stood still for an hour", async () => {
  const { endpoint, target, keys, gc } = await siteOn(startFakeGcs);
  await target.put(`${endpoint.storeRoot}.ilm/parts/upload/0`, bufferContent(Buffer.alloc(1000)), {});
  expect(await gc()).toEqual(['object 20000 done']);

  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 3_700_000 });
  onTestFinished(() => vi.useRealTimers());
  expect([await gc(), await keys()]).toEqual([['parts 1000 done'], ['kept']]);
});
