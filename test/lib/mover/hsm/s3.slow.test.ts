import {
  appendFileSync,
  chmodSync,
  readFileSync,
  readlinkSync,
  rmSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { mapParallel } from '../../../../lib/base/parallel.js';
import { listXattrs, setXattr } from '../../../../lib/base/posix/xattr.js';
import { Rebuild } from '../../../../lib/mover/hsm/actions/rebuild.js';
import { bufferContent } from '../../../../lib/mover/hsm/content/content.js';
import { readRecord } from '../../../../lib/mover/hsm/stub/record.js';
import { choosePartSize } from '../../../../lib/mover/hsm/targets/transfer.js';
import { faultyProxy } from '../../../helpers/faulty-proxy.js';
import { holds, modeOf, moverSite, noise, stateOf, troubles } from '../../../helpers/mover.js';
import { privateAuthority, startTinyproxy, tlsFront } from '../../../helpers/network.js';
import { startMoto, startRclone } from '../../../helpers/storage-servers.js';
import { networkContract } from './network-contract.js';
import { collect, targetContract } from './target-contract.js';

const paging = { MaxKeysListObjects: 2 };
const isUpload = ({ method }) => method === 'PUT';

describe('rclone', () => {
  const { server, siteWith, open } = targetContract(startRclone, { guardedSizes: [], paging });
  networkContract({ server, siteWith });
  const behindProxy = async (meddle, settings) => {
    const proxy = await faultyProxy(server().port, meddle);
    return { proxy, site: siteWith({ Port: proxy.port, ...settings }) };
  };

  test('objects have the configured name, escaped or not', async () => {
    for (const [EscapeNames, name] of [
      [true, 'a%20b/%C3%A9%2B'],
      [false, 'a b/é+'],
    ]) {
      const site = siteWith({ EscapeNames });
      await site.migrate(site.write('a b/é+', 'content'));
      expect(readFileSync(join(server().folder, 'archive', site.bases[0], name), 'utf8')).toBe('content');
    }
  });

  test('with EscapeNames=False, a name that is not UTF-8 still gets its own object', async () => {
    const site = siteWith({ EscapeNames: false });
    const files = [0xc4, 0xc5].map((byte) => site.write(Buffer.from([0x61, byte]), `byte ${byte}`));
    expect(troubles([...(await site.mover.migrate(files)), ...(await site.mover.recall(files))])).toEqual([]);
    expect(files.map((file) => readFileSync(file, 'utf8'))).toEqual(['byte 196', 'byte 197']);
  });

  test('files that share one name at one time each keep their content, though the server would overwrite', async () => {
    const site = siteWith();
    writeFileSync(site.configFile, readFileSync(site.configFile, 'utf8').replace('data/(.+)', 'data/.+/(.+)'));
    const files = Array.from({ length: 12 }, (_, at) => site.write(`${at}/same`, `content ${at}`));
    const halves = [files.slice(0, 6), files.slice(6)];
    const runs = await Promise.all(halves.map((half) => site.run('ngmigrate', '--unwatched-stubs', ...half)));
    expect(runs.map(({ exitCode }) => exitCode)).toEqual([0, 0]);
    expect(troubles(await site.open().recall(files))).toEqual([]);
    expect(files.map((file) => readFileSync(file, 'utf8'))).toEqual(files.map((_, at) => `content ${at}`));
  });

  test('a wrong key is reported without any credential, even at the highest verbosity', async () => {
    const site = siteWith({ SecretAccessKey: 'not-the-secret' });
    const runs = [
      await site.run('ngmigrate', '-p', '-v3', '--json', site.write('f')),
      await site.run('ngenea check', '--probe'),
    ];
    for (const { exitCode, stdout, stderr } of runs) {
      expect([exitCode, stdout + stderr]).toEqual([
        1,
        expect.stringMatching(/target t1: HTTP 403.*Check its credentials/),
      ]);
      expect(stdout + stderr).not.toMatch(/not-the-secret|test-access-id/);
    }
  });

  test.each([
    ['appended to', `printf more >> "$1"`, (old) => `${old}more`],
    ['overwritten', `printf NEW | dd of="$1" conv=notrunc`, (old) => `NEW${old.slice(3)}`],
    ['replaced', `printf other > "$1.new" && mv "$1.new" "$1"`, () => 'other'],
  ])('a file that is %s during its upload does not become a stub', async (_, script, expected) => {
    let writer = null;
    const write = () => (writer ??= execa('sh', ['-c', script, 'sh', String(site.path('f'))]));
    const { site } = await behindProxy((call) => isUpload(call) && write());
    const file = site.write('f', 'old content');
    expect(await site.migrate(file)).toMatchObject({ status: 'skipped' });
    // The mover gives way as soon as the writer opens the file, which is before it has written.
    await writer;
    expect([stateOf(file), readFileSync(file, 'utf8')]).toEqual(['resident', expected('old content')]);
  });

  test('a failed upload of new content leaves the first object for the stubs that need it', async () => {
    const { site, proxy } = await behindProxy(undefined, { MaxRetryCount: 0 });
    const file = site.write('f', noise(6 << 20, 1));
    await site.premigrate(file);
    appendFileSync(file, 'more');
    proxy.meddle = (call) => Object.assign(call, { drop: call.url.includes('partNumber=2') });
    expect(await site.migrate(file)).toMatchObject({ status: 'failed' });
    expect(proxy.calls.filter(({ method }) => method === 'DELETE').map(({ url }) => url)).toEqual([
      expect.stringContaining('uploadId='),
    ]);
    expect(holds(join(server().folder, 'archive', site.bases[0], 'f'), noise(6 << 20, 1))).toBe(true);
    expect(stateOf(file)).toBe('resident');
  });

  test('broken connections and server errors are retried, and a download goes on where it stopped', async () => {
    const seen = new Set();
    const { site, proxy } = await behindProxy((call) => {
      const id = `${call.method} ${call.url} ${call.headers.range?.split('-')[1]}`;
      if (seen.has(id)) return;
      seen.add(id);
      if (call.method === 'GET') call.onReply = (reply) => Object.assign(reply, { cutAt: 1000 });
      else if (isUpload(call)) call.drop = true;
      else call.answer = { status: 503 };
    });
    const file = site.write('f', noise(6 << 20));
    expect(troubles([await site.migrate(file), await site.recall(file)])).toEqual([]);
    expect(holds(file, noise(6 << 20))).toBe(true);
    expect(proxy.calls.map(({ headers }) => headers.range)).toContain(`bytes=1000-${(5 << 20) - 1}`);
  });

  test('a small file is recalled with one request, and an object that is wrong is still named', async () => {
    const { site, proxy } = await behindProxy();
    const files = ['good', 'gone', 'long', 'rotten'].map((name) => site.write(name, noise(5000)));
    await site.mover.migrate(files, { forceStubSize: 100 });
    const [endpoint] = site.mover.session.endpoints;
    const target = await endpoint.target();
    const replace = (name, bytes) => target.put(endpoint.storeRoot + name, bufferContent(bytes), {}, { replace: true });
    await target.remove(`${endpoint.storeRoot}gone`);
    await replace('long', Buffer.concat([noise(5000), noise(1)]));
    await replace('rotten', noise(5000).fill(1, 4000));
    const earlier = proxy.calls.length;
    expect((await site.mover.recall(files)).map(({ reason }) => reason)).toEqual([
      undefined,
      expect.stringMatching(/is missing/),
      expect.stringMatching(/it has 5001 bytes, not 5000/),
      expect.stringMatching(/its SHA-512 is not the recorded one/),
    ]);
    const calls = proxy.calls.slice(earlier).filter(({ url }) => url.endsWith('/good'));
    expect([calls.map(({ method }) => method), holds(files[0], noise(5000))]).toEqual([['GET'], true]);
    expect(files.map(stateOf)).toEqual(['premigrated', 'migrated', 'migrated', 'migrated']);
    const { tag } = await target.head(`${endpoint.storeRoot}good`);
    expect(readRecord(files[0]).copies).toMatchObject([{ tag }]);
  });

  test.each([0, 1000])('a small object whose download breaks off after %i bytes is fetched again', async (cutAt) => {
    const { site, proxy } = await behindProxy();
    const file = site.write('f', noise(5000));
    await site.migrate(file);
    const earlier = proxy.calls.length;
    proxy.meddle = (call) => {
      call.onReply = (reply) => Object.assign(reply, { cutAt });
      proxy.meddle = () => {};
    };
    expect(troubles([await site.recall(file)])).toEqual([]);
    expect([holds(file, noise(5000)), proxy.calls.length - earlier]).toEqual([true, 2]);
  });

  test('a target that goes away during a recall leaves a stub, which recalls later', async () => {
    const { site, proxy } = await behindProxy(undefined, { MaxRetryCount: 1, MaxDownloadThreadCount: 1 });
    const file = site.write('f', noise(6 << 20));
    await site.migrate(file);
    proxy.meddle = (call) => Object.assign(call, { drop: call.headers.range?.startsWith(`bytes=${5 << 20}`) });
    expect((await site.recall(file)).reason).toMatch(/target t1: it cannot be reached/);
    expect([stateOf(file), modeOf(file)]).toEqual(['migrated', 0]);
    proxy.meddle = () => {};
    await site.recall(file);
    expect(holds(file, noise(6 << 20))).toBe(true);
  });

  test('a mover that is killed at each stage of a multi-part upload is finished by the next, with one object', async () => {
    for (const killAt of [2, 4, 5, 6]) {
      const { site, proxy } = await behindProxy();
      const file = site.write('f', noise((5 << 20) + 1, killAt));
      const child = site.run('ngmigrate', '--unwatched-stubs', file);
      proxy.meddle = (call) =>
        Object.assign(call, { onReply: () => proxy.calls.length === killAt && child.kill('SIGKILL') });
      expect([(await child).signal, stateOf(file)]).toEqual(['SIGKILL', 'resident']);
      expect(troubles([await site.migrate(file), await site.recall(file)])).toEqual([]);
      expect(holds(file, noise((5 << 20) + 1, killAt))).toBe(true);
      expect(await collect((await site.mover.session.endpoints[0].target()).list(site.bases[0]))).toHaveLength(1);
    }
  });

  test('a server that confirms no checksum has its copy read back, and a bad copy frees nothing', async () => {
    let corrupts = false;
    const { site, proxy } = await behindProxy((call) => {
      call.onReply = (reply) => {
        if (isUpload(call)) reply.headers.etag = '"opaque"';
        if (call.method === 'GET' && corrupts) reply.body[5] ^= 1;
      };
    });
    expect(await site.migrate(site.write('good'))).toMatchObject({ status: 'done' });
    expect(proxy.calls.filter(({ method }) => method === 'GET')).toHaveLength(1);
    corrupts = true;
    expect((await site.migrate(site.write('bad', noise(100)))).reason).toMatch(/did not read back as it was sent/);
    expect(holds(site.path('bad'), noise(100))).toBe(true);
  });

  test('bytes that are damaged on the way up are refused by the server', async () => {
    const { site } = await behindProxy((call) => isUpload(call) && call.body.fill(7, 0, 1), { MaxRetryCount: 1 });
    expect(await site.migrate(site.write('f', noise(1 << 20)))).toMatchObject({ status: 'failed' });
    expect(holds(site.path('f'), noise(1 << 20))).toBe(true);
  });

  test('a server that rejects If-None-Match is used without it', async () => {
    const { site } = await behindProxy((call) =>
      Object.assign(call, { answer: call.headers['if-none-match'] && { status: 501 } }),
    );
    expect(await site.migrate(site.write('f'))).toMatchObject({ status: 'done' });
  });

  test('new permissions reach the target without a server-side copy or a second upload', async () => {
    const { site, proxy } = await behindProxy((call) =>
      Object.assign(call, { answer: call.headers['x-amz-copy-source'] && { status: 400 } }),
    );
    const file = site.write('f', noise(6 << 20));
    await site.premigrate(file);
    chmodSync(file, 0o600);
    proxy.calls.length = 0;
    expect(await site.migrate(file)).toMatchObject({ status: 'done' });
    expect(proxy.calls.filter(isUpload).map(({ body }) => body.length < 1000)).toEqual([true]);
    rmSync(file);
    await new Rebuild(site.mover.session, { as: 'premigrated' }).paths([file]);
    expect(modeOf(file)).toBe(0o600);
  });

  test.each([10, (5 << 20) + 1])('a server that ignores KMSKeyId keeps none of %i bytes', async (size) => {
    // The server encrypts nothing, but repeats every header that it was sent.
    const proxy = await faultyProxy(server().port, (call) => {
      call.onReply = ({ headers }) => delete headers['x-amz-server-side-encryption'];
    });
    const { endpoint, target, root } = await open({ Port: proxy.port, KMSKeyId: 'alias/archive' });
    const failure = await target.put(`${root}f`, bufferContent(noise(size)), {}).catch((error) => error);
    expect(endpoint.explain(failure)).toMatch(/it did not encrypt the object with aws:kms/);
    expect(await collect(target.list(root))).toEqual([]);
  });

  test('a proxy can itself be reached over TLS', async () => {
    const [authority, proxy] = [privateAuthority(), await startTinyproxy()];
    const url = new URL(proxy.url.replace('http:', 'https:'));
    url.port = await tlsFront(Number(url.port), authority.issue());
    const Port = await tlsFront(server().port, authority.issue());
    const site = siteWith({ Scheme: 'HTTPS', Port, Proxy: url, CAFile: authority.file });
    expect(troubles([await site.migrate(site.write('f')), await site.recall(site.path('f'))])).toEqual([]);
    expect(proxy.requests()).toContain(`CONNECT 127.0.0.1:${Port} HTTP/1.1`);
  });

  test('a small request that is throttled is not repeated through the SDK', async () => {
    const answer = { status: 503, body: '<Error><Code>SlowDown</Code><Message>Less, please.</Message></Error>' };
    const { site, proxy } = await behindProxy((call) => isUpload(call) && Object.assign(call, { answer }), {
      MaxRetryCount: 0,
    });
    expect((await site.migrate(site.write('f'))).reason).toMatch(/HTTP 503 \(SlowDown\): Less, please/);
    expect(proxy.calls.filter((call) => isUpload(call) && call.url.includes('/f'))).toHaveLength(1);
  });

  test('a file too large for MaxUploadSize is refused before any upload', async () => {
    const { site, proxy } = await behindProxy();
    truncateSync(site.write('huge', ''), 10_000 * (5 << 20) + 1);
    expect((await site.migrate(site.path('huge'))).reason).toMatch(
      /more than 10,000 parts of 5.0 MiB. Raise MaxUploadSize to 6291456/,
    );
    // A file of holes may be a stub, so the target is asked about its name.
    expect(proxy.calls.filter(({ method }) => method !== 'HEAD')).toEqual([]);
  });

  test('1,001 parts make one object, and 1,001 keys are all listed', async () => {
    const { target, root } = await open({ MaxUploadThreadCount: 8 });
    await mapParallel([...Array(1000).keys()], 8, (at) =>
      target.put(`${root}${at}`, bufferContent(Buffer.from('x')), {}),
    );
    // This server takes parts below S3's 5 MiB, which spares the test 5 GiB.
    target.partSize = () => 16;
    expect(await target.put(`${root}parts`, bufferContent(noise(16 * 1001)), {})).toMatchObject({ isConfirmed: true });
    expect(holds(join(server().folder, 'archive', root, 'parts'), noise(16 * 1001))).toBe(true);
    expect(new Set((await collect(target.list(root))).map(({ key }) => key)).size).toBe(1001);
  });
});

describe('moto', () => {
  const { server, siteWith } = targetContract(startMoto, { paging });

  test('an object in Glacier is waited for, and recalls once it is restored', async () => {
    const site = siteWith({ StorageClass: 'GLACIER' });
    const file = site.write('f', noise(5000));
    await site.premigrate(file);
    expect(await site.migrate(file)).toMatchObject({ status: 'done', state: 'migrated' });
    const first = await site.run('ngrecall', file);
    expect([first.exitCode, first.stderr, stateOf(file)]).toEqual([
      1,
      expect.stringContaining('waiting for restore'),
      'migrated',
    ]);
    expect(await site.recall(file)).toMatchObject({ status: 'done' });
    expect(holds(file, noise(5000))).toBe(true);
  });

  const restoring = async (settings, meddle) => {
    const proxy = await faultyProxy(server().port, meddle);
    const site = siteWith({ Port: proxy.port, StorageClass: 'GLACIER', ...settings });
    await site.migrate(site.write('f'));
    return async (priority) => {
      expect(await site.recall(site.path('f'), { priority })).toMatchObject({ status: 'waiting' });
      const requests = proxy.calls.splice(0).filter(({ url }) => url.includes('?restore'));
      return requests.map(({ body }) => /<GlacierJobParameters><Tier>(\w+)/.exec(body)?.[1]);
    };
  };

  test.each([
    ['bulk', {}, 'Bulk'],
    [undefined, {}, 'Standard'],
    ['urgent', {}, 'Expedited'],
    ['urgent', { StorageClass: 'DEEP_ARCHIVE' }, 'Standard'],
    ['urgent', { ExpediteUrgentRestores: false }, 'Standard'],
  ])('a recall of priority %s with %j restores in the tier %s', async (priority, settings, tier) => {
    expect(await (await restoring(settings))(priority)).toEqual([tier]);
  });

  test('an urgent recall speeds up a restore that has begun, or settles for Standard', async () => {
    const tiersAskedFor = await restoring({}, (call) => {
      const refusal = (status, code) => ({ status, body: `<Error><Code>${code}</Code></Error>` });
      if (call.method === 'HEAD') call.onReply = ({ headers }) => (headers['x-amz-restore'] = 'ongoing-request="true"');
      else if (call.body.includes('Expedited')) call.answer = refusal(503, 'GlacierExpeditedRetrievalNotAvailable');
      else if (call.url.includes('?restore')) call.answer = refusal(409, 'RestoreAlreadyInProgress');
    });
    expect(await tiersAskedFor('bulk')).toEqual([]);
    expect(await tiersAskedFor('urgent')).toEqual(['Expedited', 'Standard']);
  });

  test('under KMSKeyId every object is encrypted, and a cold one is confirmed though its ETag is no MD5', async () => {
    const KMSKeyId = 'arn:aws:kms:us-east-1:123456789012:key/archive';
    const proxy = await faultyProxy(server().port, (call) => {
      if (call.url.includes('uploadId=') && call.method === 'POST') {
        call.body = Buffer.from(String(call.body).replaceAll('kms-', ''));
        call.headers['content-length'] = call.body.length;
      }
      call.onReply = ({ headers }) => {
        headers.etag &&= headers.etag.replace('"', '"kms-');
      };
    });
    const site = siteWith({ Port: proxy.port, KMSKeyId, StorageClass: 'GLACIER', ShadowFolderMetadataSave: true });
    const files = [10, 300_000, (5 << 20) + 1].map((size) => site.write(`sub/${size}`, noise(size)));
    expect(troubles(await site.mover.premigrate(files))).toEqual([]);
    chmodSync(files[0], 0o600);
    expect(troubles(await site.mover.migrate(files))).toEqual([]);
    const objects = await collect((await site.mover.session.endpoints[0].target()).list(site.bases[0]));
    const keyIds = objects.map(async ({ key }) => {
      const signed = { authorization: proxy.calls[0].headers.authorization };
      const { headers } = await fetch(`${server().url}/archive/${key}`, { method: 'HEAD', headers: signed });
      return headers.get('x-amz-server-side-encryption-aws-kms-key-id');
    });
    // Besides the files there are the folder's note and the new mode.
    expect(await Promise.all(keyIds)).toEqual(Array(5).fill(KMSKeyId));
    await site.mover.recall(files);
    expect(troubles(await site.mover.recall(files))).toEqual([]);
    expect(holds(files[2], noise((5 << 20) + 1))).toBe(true);
  });

  test('a warm copy is used before a cold one is restored', async () => {
    const cold = { type: 'AmazonS3', settings: { ...server().settings, StorageClass: 'DEEP_ARCHIVE' } };
    const site = moverSite([cold, server()]);
    await site.migrate(site.write('f'));
    expect(await site.recall(site.path('f'))).toMatchObject({ status: 'done' });
  });

  test.each([
    ['auto', 'sub/'],
    ['native', 'sub/'],
    ['shadow', '.sub.xattr'],
  ])('ShadowFolderMetadataMode=%s names a folder %s', async (mode, name) => {
    const site = siteWith({ ShadowFolderMetadataMode: mode, ShadowFolderMetadataSave: true });
    await site.migrate(site.write('sub/f'));
    const keys = await collect((await site.mover.session.endpoints[0].target()).list(site.bases[0]));
    expect(keys.map(({ key }) => key.slice(37))).toEqual([name, 'sub/f']);
  });

  test("SymlinkMode=metadata keeps a symlink's target in apxsymln", async () => {
    const site = siteWith({ SymlinkMode: 'metadata' });
    symlinkSync('../some where', site.path('link'));
    await site.migrate(site.path('link'));
    const object = await (await site.mover.session.endpoints[0].target()).head(`${site.bases[0]}/link`);
    expect(object).toMatchObject({ size: 0, metadata: { apxsymln: '../some%20where' } });
    rmSync(site.path('link'));
    await new Rebuild(site.mover.session, { as: 'stub' }).paths([site.path('link')]);
    expect(readlinkSync(site.path('link'), 'utf8')).toBe('../some where');
  });

  test('MaxXAttrNativeMetadataSize drops the largest attributes, with a warning', async () => {
    const site = siteWith({ MaxXAttrNativeMetadataSize: 100 });
    const file = site.write('f');
    setXattr(file, 'user.small', Buffer.from('x'));
    setXattr(file, 'user.large', noise(200));
    await site.migrate(file);
    expect(site.warnings).toEqual([expect.stringContaining('user.large is not stored on target t1')]);
    rmSync(file);
    await new Rebuild(site.mover.session, { as: 'premigrated' }).paths([file]);
    expect(listXattrs(file).filter((name) => !name.includes('.ilm.'))).toEqual(['user.small']);
  });
});

test.each([
  [undefined, 'archive.s3.eu-west-2.amazonaws.com', '/a%20b/%2541'],
  ['http://127.0.0.1:9', '127.0.0.1:9', '/archive/a%20b/%2541'],
])(
  'requests for small objects are addressed and signed as the SDK would, with the endpoint %s',
  async (Endpoint, host, path) => {
    const settings = {
      Endpoint,
      AccessKeyId: 'id',
      SecretAccessKey: 'key',
      SessionToken: 't',
      Bucket: 'archive',
      Region: 'eu-west-2',
    };
    const { shortcut, client } = await moverSite([{ type: 'AmazonS3', settings }]).mover.session.endpoints[0].target();
    const signingDate = new Date(0);
    const { authorization, ...headers } = shortcut.sign(
      { accessKeyId: 'id', secretAccessKey: 'key', sessionToken: 't' },
      'PUT',
      path,
      { 'x-amz-meta-a': 'B', 'content-md5': 'bWQ1' },
      signingDate,
    );
    const signed = await (await client.config.signer()).sign(
      { method: 'PUT', path, headers, query: {} },
      { signingDate },
    );
    expect([shortcut.isUsable, headers.host, authorization]).toEqual([true, host, signed.headers.authorization]);
    expect(path).toBe(`${shortcut.url.pathname.replace(/\/$/, '')}/a%20b/%2541`);
  },
);

test.each([560e9, 5 * 2 ** 40])('%d bytes fit in 10,000 parts, which are no larger than they must be', (size) => {
  const partSize = choosePartSize(size, { maxParts: 10_000, maxPartSize: 5 * 2 ** 30 }, undefined);
  expect(Math.ceil(size / partSize)).toBeLessThanOrEqual(10_000);
  expect(Math.ceil(size / (partSize - 2 ** 20))).toBeGreaterThan(10_000);
});
