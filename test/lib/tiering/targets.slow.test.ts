// The trial of a target before approval, on a real S3 server.
import { expect, onTestFinished, test } from 'vitest';
import { faultyProxy } from '../../helpers/faulty-proxy.js';
import { s3Settings, startRclone } from '../../helpers/storage-servers.js';
import { tieringSite } from '../../helpers/tiering.js';

test('a bucket must exist and take writes, and need not allow deletion', async () => {
  const s3 = await startRclone();
  onTestFinished(() => s3.stop());
  let denied = 'nothing';
  const proxy = await faultyProxy(s3.port, (call) => {
    if (call.method === denied) call.answer = { status: 403 };
  });
  const planOn = async (settings) => {
    const site = await tieringSite({
      targets: [{ type: 'AmazonS3', settings: { ...s3Settings(proxy.port), ...settings } }],
    });
    site.write('f');
    await site.scan();
    const { state, reason } = await site.plan({ policy: site.policy() });
    return reason ?? state;
  };
  expect(await planOn({ Bucket: 'absent' })).toContain('Check that its bucket or container exists');
  denied = 'PUT';
  expect(await planOn()).toContain('HTTP 403');
  denied = 'DELETE';
  expect([await planOn(), await planOn()]).toEqual(['waiting', 'waiting']);
});
