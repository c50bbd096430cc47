import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { faultyProxy } from '../../../helpers/faulty-proxy.js';
import { holds, moverSite, noise, stateOf, troubles } from '../../../helpers/mover.js';
import { startTinyproxy, useEnvironment } from '../../../helpers/network.js';
import { scratch } from '../../../helpers/scratch.js';
import { startRclone } from '../../../helpers/storage-servers.js';

let server = null;
beforeAll(async () => {
  server = await startRclone();
});
afterAll(() => server?.stop());

const CHAIN = { AccessKeyId: undefined, SecretAccessKey: undefined, UseCredentialChain: true };
const tokensIn = (calls) => [...new Set(calls.map(({ headers }) => headers['x-amz-security-token']))];
const profile = (name, token) =>
  `[${name}]\naws_access_key_id=test-access-id\naws_secret_access_key=test-secret-key\naws_session_token=${token}\n`;

/** The server checks signatures. The chain sees nothing of this machine, and any issuer that it asks is `issuer`. */
async function setUp(settings, variables = {}) {
  const folder = scratch();
  const storage = await faultyProxy(server.port);
  const issuer = await faultyProxy(server.port, (call) => Object.assign(call, { answer: { status: 400 } }));
  const unset = Object.keys(process.env).filter((name) => name.startsWith('AWS_'));
  const files = { credentials: join(folder, 'credentials'), config: join(folder, 'config') };
  useEnvironment({
    ...Object.fromEntries(unset.map((name) => [name, undefined])),
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_SHARED_CREDENTIALS_FILE: files.credentials,
    AWS_CONFIG_FILE: files.config,
    AWS_ENDPOINT_URL_STS: `http://127.0.0.1:${issuer.port}`,
    ...variables,
  });
  const site = moverSite([{ type: 'AmazonS3', settings: { ...server.settings, Port: storage.port, ...settings } }]);
  // One file takes the direct way, and one goes through the SDK.
  const roundTrip = async (name) => {
    const paths = [site.write(name, noise(10)), site.write(`${name}-large`, noise(300_000))];
    expect(troubles([...(await site.mover.migrate(paths)), ...(await site.mover.recall(paths))])).toEqual([]);
    expect(holds(paths[1], noise(300_000))).toBe(true);
    return tokensIn(storage.calls.splice(0));
  };
  return { site, storage, issuer, files, roundTrip };
}

const ENVIRONMENT = {
  AWS_ACCESS_KEY_ID: 'test-access-id',
  AWS_SECRET_ACCESS_KEY: 'test-secret-key',
  AWS_SESSION_TOKEN: 'of-the-environment',
};

test('SessionToken is signed and sent with every request', async () => {
  const { roundTrip } = await setUp({ SessionToken: 'of/the+file==' }, ENVIRONMENT);
  expect(await roundTrip('f')).toEqual(['of/the+file==']);
});

test('the environment counts only if the file asks for the chain', async () => {
  expect(await (await setUp({}, ENVIRONMENT)).roundTrip('f')).toEqual([undefined]);
  expect(await (await setUp(CHAIN, ENVIRONMENT)).roundTrip('f')).toEqual(['of-the-environment']);
});

test("a profile's role is assumed through the proxy, and again before its keys expire", async () => {
  const proxy = await startTinyproxy();
  const { issuer, files, roundTrip } = await setUp({ ...CHAIN, Profile: 'mover' }, { HTTP_PROXY: proxy.url });
  writeFileSync(files.credentials, profile('base', 'of-the-base'));
  writeFileSync(files.config, '[profile mover]\nrole_arn=arn:aws:iam::123456789012:role/mover\nsource_profile=base\n');
  issuer.meddle = (call) => {
    const [token, minutes] = issuer.calls.length === 1 ? ['first', 0.5] : ['second', 60];
    const keys = '<AccessKeyId>test-access-id</AccessKeyId><SecretAccessKey>test-secret-key</SecretAccessKey>';
    const expiry = `<Expiration>${new Date(Date.now() + minutes * 60_000).toISOString()}</Expiration>`;
    const result = `<Credentials>${keys}<SessionToken>${token}</SessionToken>${expiry}</Credentials>`;
    const body = `<AssumeRoleResponse><AssumeRoleResult>${result}</AssumeRoleResult></AssumeRoleResponse>`;
    call.answer = { status: 200, headers: { 'content-length': body.length }, body };
  };
  expect(await roundTrip('f')).toContain('first');
  await expect
    .poll(() => roundTrip(`g${issuer.calls.length}-${performance.now()}`), { timeout: 60_000 })
    .toEqual(['second']);
  expect(issuer.calls.map(({ body }) => new URLSearchParams(String(body)).get('Action'))).toEqual([
    'AssumeRole',
    'AssumeRole',
  ]);
  expect(proxy.requests()).toContain(`POST http://127.0.0.1:${issuer.port}/ HTTP/1.1`);
});

test('keys that are replaced in the shared file are taken up once the old ones are refused', async () => {
  const { storage, files, roundTrip } = await setUp(CHAIN);
  writeFileSync(files.credentials, profile('default', 'old'));
  expect(await roundTrip('f')).toEqual(['old']);
  writeFileSync(files.credentials, profile('default', 'new'));
  storage.meddle = (call) => {
    if (tokensIn([call])[0] === 'old') call.answer = { status: 400, body: '<Error><Code>ExpiredToken</Code></Error>' };
  };
  expect(await roundTrip('g')).toEqual(['old', 'new']);
});

test('a chain without keys frees nothing, and an issuer that is away is trouble of the target', async () => {
  const { site, storage, issuer, files } = await setUp({ ...CHAIN, MaxRetryCount: 0 });
  expect((await site.migrate(site.write('f'))).reason).toMatch(/target t1: the credential chain gave no keys/);
  expect([stateOf(site.path('f')), storage.calls]).toEqual(['resident', []]);

  writeFileSync(files.credentials, profile('base', 'of-the-base'));
  writeFileSync(files.config, '[default]\nrole_arn=arn:aws:iam::123456789012:role/mover\nsource_profile=base\n');
  const target = await site.mover.session.endpoints[0].target();
  issuer.meddle = (call) => Object.assign(call, { answer: { status: 404 } });
  await expect(target.head('k')).rejects.toThrow('gave no keys');
  issuer.meddle = (call) => Object.assign(call, { answer: { status: 503 } });
  await expect(target.head('k')).rejects.toMatchObject({ kind: 'away' });
});
