import { mkdirSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';
import { inspect } from 'node:util';
import { describe, expect, test } from 'vitest';
import { formatProblem } from '../../../../lib/mover/hsm/config/ini.js';
import { checkConfig, loadConfig } from '../../../../lib/mover/hsm/config/master-file.js';
import { configuredName, retrieveKey } from '../../../../lib/mover/hsm/config/naming.js';
import { section } from '../../../helpers/mover.js';
import { scratch } from '../../../helpers/scratch.js';

const MIB = 1 << 20;
const NAMING = 'RemoteLocationXAttr=x:$1\nStoreObjectName=$1\nRetrieveObjectName=$1\n';
const KEY =
  '{\n  "type": "service_account",\n  "client_email": "a@example.org",\n  "private_key": "} ; \\" hush-hush"\n}';
const BASICS = {
  AmazonS3: 'AccessKeyId=id\nSecretAccessKey=hush-hush\nBucket=b\nRegion=eu-west-2\n',
  Azure: 'StorageAccount=lab\nAccessKey=hush-hush\nContainer=c\n',
  Google: `CredentialsJSON=${KEY}\nBucket=b\n`,
  BlackPearl: 'Endpoint=https://pearl.example.org:8443\nAccessKeyId=id\nSecretAccessKey=hush-hush\nBucket=b\n',
  FS: 'EnsureMountPoint=/mnt\nStoreObjectBasePath=/mnt/a\nRetrieveObjectBasePath=/mnt/a/\n',
};

const storage = (name, settings) =>
  section(`Storage ${name}`, {
    StorageType: 'AmazonS3',
    ConfigFile: 't.conf',
    LocalFileRegex: '/fs/(.+)',
    RemoteLocationXAttrRegex: 'x:(.+)',
    ...settings,
  });

function check(files) {
  const folder = scratch();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content, { mode: 0o600 });
  }
  const { config, problems } = checkConfig(join(folder, 'main.conf'));
  return {
    folder,
    config,
    target: config.targets[0],
    problems: problems.map((problem) => formatProblem(problem).replaceAll(`${folder}/`, '')),
  };
}

const oneTarget = (StorageType, lines = '', basics = BASICS[StorageType]) =>
  check({ 'main.conf': storage('a', { StorageType }), 't.conf': `[General]\n${lines}\n${basics}${NAMING}` });

describe('defaults', () => {
  const threads = { uploadThreads: availableParallelism(), uploadCap: undefined };

  test.each([
    [
      'AmazonS3',
      {
        ...threads,
        endpoint: undefined,
        verifyTls: true,
        downloadPart: 20 * MIB,
        pageSize: 1000,
        connectTimeoutMs: 3000,
        timeoutMs: 3000,
        retries: 10,
      },
    ],
    ['Azure', { ...threads, endpoint: 'https://lab.blob.core.windows.net', pageSize: 5000, retries: 3 }],
    ['Google', { ...threads, endpoint: undefined, timeoutMs: 300_000 }],
    [
      'BlackPearl',
      {
        ...threads,
        cacheLoadRetrySeconds: 300,
        cacheFullRetrySeconds: 300,
        cacheFullMaxWaitSeconds: 1800,
        jobPollSeconds: 20,
        waitForJob: false,
      },
    ],
    ['FS', { metadata: 'auto', shadowStore: 'samedir' }],
  ])('of %s', (type, service) => {
    const { config, target, problems } = oneTarget(type);
    expect(problems).toEqual([]);
    expect(config).toMatchObject({ minCopies: 0, batchSize: 512, recallLocks: 19 });
    expect(target).toMatchObject({
      storageKey: 'lc',
      deleteOnRecall: false,
      saveAcls: false,
      escapeNames: type !== 'FS',
      service,
    });
    expect(JSON.stringify(config) + inspect(config, { depth: null })).not.toContain('hush');
  });
});

test.each([
  ['Endpoint=s3.example.org', 'https://s3.example.org'],
  ['Endpoint=s3.example.org\nPort:9000', 'https://s3.example.org:9000'],
  ['endpoint = s3.example.org ; the gateway\nSCHEME = http # no TLS', 'http://s3.example.org'],
  ['Endpoint="http://10.0.0.1:9000/"', 'http://10.0.0.1:9000'],
  ['Endpoint=::1\nPort=444', 'https://[::1]:444'],
])('%j gives the endpoint %s', (lines, endpoint) => {
  const { target, problems } = oneTarget('AmazonS3', lines);
  expect([target.service.endpoint, problems]).toEqual([endpoint, []]);
});

test.each([
  ['AmazonS3', 'KMSKeyId=alias/archive', { encryption: 'aws:kms', kmsKeyId: 'alias/archive' }],
  ['AmazonS3', 'serversideencryption = aes256', { encryption: 'AES256' }],
  ['Azure', 'AccessTier=COLD\nRequestTimeoutMs=500', { accessTier: 'Cold', timeoutMs: 500, connectTimeoutMs: 500 }],
  ['Google', 'Proxy=None', { proxy: 'none', connectTimeoutMs: 30_000 }],
  ['BlackPearl', 'SSLVerify=no\nMaxRetryCount=1', { verifyTls: false, retries: 1 }],
])('%s takes %j', (type, lines, service) => {
  expect(oneTarget(type, lines)).toMatchObject({ target: { service }, problems: [] });
});

test.each([
  ['Proxy=socks5://me:hush@proxy', 'Proxy must be an address such as'],
  ['Proxy=http://me:hu/sh@proxy', 'Proxy must be an address such as'],
  ['CAFile=missing.pem', 'no such file'],
  ['CAFile=main.conf', 'must hold whole certificates in PEM form'],
  ['SessionToken=hush hush', 'SessionToken must be plain ASCII without spaces'],
  ['UseCredentialChain=True', 'AccessKeyId and UseCredentialChain are both set'],
  ['Profile=mover\nUseCredentialChain=False', 'Profile needs UseCredentialChain=True'],
  ['KMSKeyId=k\nServerSideEncryption=AES256', 'KMSKeyId needs ServerSideEncryption=aws:kms'],
])('%j is refused, and no secret is quoted', (lines, cause) => {
  const { problems } = oneTarget('AmazonS3', lines);
  expect(problems).toContainEqual(expect.stringContaining(cause));
  expect(problems.join()).not.toMatch(/hu.?sh/);
});

test('neither a session token nor the password of a proxy is shown', () => {
  const { config, problems } = oneTarget('AmazonS3', 'SessionToken=hush\nProxy=me:hush@proxy:3128');
  expect([problems, JSON.stringify(config) + inspect(config, { depth: null })]).toEqual([
    [],
    expect.not.stringContaining('hush'),
  ]);
});

test.each([
  ['with a byte-order mark and CRLF', (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`],
  ['in UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['with comments and blank lines', (text) => `; note\n\n# note\n${text}\n\n`],
])('files %s read like clean ones', (_, save) => {
  const { target, problems } = check({
    'main.conf': save(storage('a', { StorageType: 'Google' })),
    't.conf': save(`[General]\n${BASICS.Google}${NAMING}`),
  });
  expect([problems, JSON.parse(target.service.credentials.reveal()), target.service.bucket]).toEqual([
    [],
    JSON.parse(KEY),
    'b',
  ]);
});

test('JSON may be quoted, and files may be relative', () => {
  expect(oneTarget('Google', '', `CredentialsJSON="${KEY}"\nBucket=b\n`).problems).toEqual([]);
  const target = `[General]\nStorageAccount=lab\nContainer=c\nCredentialsFile=key\n${NAMING}`;
  for (const place of ['sub/key', 'key']) {
    const found = check({
      'main.conf': storage('a', { StorageType: 'Azure', ConfigFile: 'sub/t.conf' }),
      'sub/t.conf': target,
      [place]: 'hush;==\n',
    });
    expect(found.target.service.secretKey.reveal()).toBe('hush;==');
  }
});

test.each([
  ['AmazonS3', 'MaxUploadSize=5242879', 'error: MaxUploadSize must be a number of bytes from 5242880 to 5368709120'],
  ['AmazonS3', 'MaxKeysListObjects=1001', 'error: MaxKeysListObjects must be a whole number from 1 to 1000'],
  [
    'AmazonS3',
    'MaxXAttrNativeMetadataSize=16385',
    'error: MaxXAttrNativeMetadataSize must be a whole number from 0 to 16384',
  ],
  [
    'AmazonS3',
    'DeleteOnRecal=True',
    'error: DeleteOnRecal is not a keyword of a target of type AmazonS3. Did you mean DeleteOnRecall?',
  ],
  ['AmazonS3', 'ACLSave=maybe', 'error: ACLSave must be True or False'],
  ['AmazonS3', 'CredentialsFile=t.conf', 'error: SecretAccessKey and CredentialsFile are both set'],
  ['AmazonS3', 'Endpoint=https://me:hush@host', 'error: Endpoint must be a host name'],
  ['AmazonS3', 'hush/hush+hush', 'error: This line is not a [section]'],
  ['AmazonS3', 'SDKLogging=True', 'warning: SDKLogging is not honoured'],
  ['AmazonS3', 'Port=8080', 'warning: Port and Scheme are not honoured without Endpoint'],
  ['Azure', 'MaxUploadSize=1048575', 'error: MaxUploadSize must be a number of bytes from 1048576'],
  ['BlackPearl', 'MaxUploadSize=5M', 'error: MaxUploadSize must be a number of bytes of 10485760 or more'],
  ['Google', 'OAuth2Endpoint=oauth.example.org', 'error: OAuth2Endpoint needs Endpoint'],
  ['FS', 'ShadowMetadataStore=altdir:meta', 'error: ShadowMetadataStore must be samedir, subdir or altdir:/'],
  ['FS', 'Bucket=b', 'error: Bucket is not a keyword of a target of type FS'],
])('%s: %s is reported with its line', (type, line, message) => {
  const { problems } = oneTarget(type, line);
  expect(problems[0]).toContain(`t.conf:2: ${message}`);
  expect(problems.join()).not.toContain('hush');
});

test('broken credentials are reported without being quoted', () => {
  const { problems } = oneTarget('Google', '', 'Bucket=b\nCredentialsJSON={"private_key": hush}\n');
  expect(problems).toEqual([expect.stringMatching(/^t.conf:4: error: The Google credentials must be(?!.*hush)/)]);
});

test('every problem of the master file is reported at once', () => {
  const master = [
    'StubSize=1',
    '[General]',
    'MaxJobPartFileCount=0',
    '[Storage a]',
    'StorageType=Tape',
    'StorageKey=sz',
    'LocalFileRegex=/fs/(.+',
    'ConfigFile=gone.conf',
    '[FileMatch m]',
    'StubSize=-2',
    '[FileMatch m]',
    '[Other]',
  ];
  const { folder, problems } = check({ 'main.conf': master.join('\n') });
  expect(problems.map((problem) => Number(problem.split(':')[1]))).toEqual([1, 3, 4, 5, 6, 7, 8, 10, 11, 12]);
  expect(() => loadConfig(join(folder, 'main.conf'))).toThrow(/main.conf:8: error: .*gone.conf: no such file/);
});

test.each([
  ['/fs/(.+)', '/fs/(.+)', true],
  ['/fs/(.+)', '/fs/archive/(.+)', true],
  ['/fs/(.+\\.bam)', '/fs/(lab/.+)', true],
  ['/fs/((?:a|b)/.+)', '/fs/(b/[[:digit:]]{4}/.+)', true],
  ['/fs/(archive/.+)', '/fs/(active/.+)', false],
  ['/fs/(.+\\.bam)$', '/fs/(.+\\.vcf)$', false],
])('one StorageKey on %s and %s: a clash is %s', (first, second, isClash) => {
  const { problems } = check({
    'main.conf':
      storage('a', { LocalFileRegex: first }) + storage('b', { LocalFileRegex: second, ConfigFile: 'u.conf' }),
    't.conf': `[General]\n${BASICS.AmazonS3}${NAMING}`,
    'u.conf': `[General]\n${BASICS.AmazonS3.replace('Bucket=b', 'Bucket=c')}${NAMING}`,
  });
  expect(problems).toEqual(isClash ? [expect.stringMatching(/^main.conf:6: error: .*both have StorageKey "lc"/)] : []);
});

test('two targets that are one bucket are not taken for two copies', () => {
  const { problems } = check({
    'main.conf': storage('a') + storage('b', { StorageKey: '02' }),
    't.conf': `[General]\n${BASICS.AmazonS3}${NAMING}`,
  });
  expect(problems).toEqual([expect.stringContaining('store the same object')]);
});

test.each([
  [
    'RemoteLocationXAttr=y:$1\nStoreObjectName=$1\nRetrieveObjectName=$1',
    /t.conf:2: error: RemoteLocationXAttr gives "y:x".*would not match on recall/,
  ],
  ['RemoteLocationXAttr=x:$1\nStoreObjectName=$1', /error: \/fs\/x would be stored as "x" but recalled from "x:x"/],
  ['RemoteLocationXAttr=x:$2', /t.conf:2: error: RemoteLocationXAttr uses \$2/],
  ['StoreObjectName=fixed', /t.conf:2: error: StoreObjectName must hold one of \$0/],
])('naming that could not be recalled is an error: %j', (naming, message) => {
  expect(
    check({ 'main.conf': storage('a'), 't.conf': `[General]\n${naming}\n${BASICS.AmazonS3}` }).problems.join('\n'),
  ).toMatch(message);
});

test('names follow the groups and base paths, and a location cannot climb out of its base', () => {
  const naming =
    'RemoteLocationXAttr=x:$2/$1\nStoreObjectName=$2/$1\nRetrieveObjectName=$1\nStoreObjectBasePath=a/b\nRetrieveObjectBasePath=/a/b/';
  const { target, problems } = check({
    'main.conf': storage('a', { LocalFileRegex: '/fs/([^/]+)/(.+)' }),
    't.conf': `[General]\n${naming}\n${BASICS.AmazonS3}`,
  });
  expect(problems).toEqual([]);
  expect(configuredName(target, Buffer.from('/fs/lab/é\n$1'))).toEqual({
    key: 'a/b/%C3%A9%0A%241/lab',
    location: 'x:%C3%A9%0A%241/lab',
  });
  expect(configuredName(target, Buffer.from('/other/fs/lab/f'))).toBeUndefined();
  expect(['x:f/lab', 'x:../f'].map((location) => retrieveKey(target, location))).toEqual(['a/b/f/lab', undefined]);
});

describe('a Latin-1 byte', () => {
  const S3 = '[General]\nAccessKeyId=id\nCredentialsFile=key\nBucket=b\nRegion=r\n';
  const checkLatin1 = ({ master = storage('a'), target = '', key = 'hush-hush' }) =>
    check({
      'main.conf': Buffer.from(master, 'latin1'),
      't.conf': Buffer.from(S3 + NAMING + target, 'latin1'),
      key: Buffer.from(key, 'latin1'),
    });

  test('changes nothing in a comment of the master, target or credential file', () => {
    const { problems, target } = checkLatin1({
      master: `; Gr\xf6\xdfe\n${storage('a').replace(']', '] # \xe9')}`,
      target: '# \xe9\nStoreObjectBasePath=base ; \xe9\nRetrieveObjectBasePath="base" ;\xe9\n',
      key: '# Schl\xfcssel\nhush-hush\n; \xe9\n',
    });
    expect(problems).toEqual([]);
    expect(target.store.base).toBe('base/');
    expect(target.service).toEqual(checkLatin1({}).target.service);
    expect(target.service.secretKey.reveal()).toBe('hush-hush');
  });

  test.each([
    [{ master: storage('caf\xe9') }, /^main.conf:1: error: This section's name holds a byte/],
    [{ master: storage('a', { LocalFileRegex: '/\xe9/(.+)' }) }, /LocalFileRegex holds a byte.*write it as \\xE9/],
    [{ target: 'StoreObjectBasePath=caf\xe9' }, /^t.conf:9: error: StoreObjectBasePath holds a byte/],
    [{ target: 'Gr\xf6\xdfe=1' }, /^t.conf:9: error: This line holds a byte/],
    [{ key: 'hush\xe9hush' }, /^t.conf:3: error: key holds a byte/],
  ])('is an error in %j', (files, message) => {
    const { problems } = checkLatin1(files);
    expect(problems).toContainEqual(expect.stringMatching(message));
    expect(problems.join()).not.toContain('hush');
  });

  test('can be matched by the escape that the error advises', () => {
    const { target } = checkLatin1({ master: storage('a', { LocalFileRegex: '/\\xE9/(.+)' }) });
    expect(target.localFiles.regex.test('/\xe9/file')).toBe(true);
  });
});

test('a credential of one line is the key, even if it starts like a comment', () => {
  const target = `[General]\nAccessKeyId=id\nCredentialsFile=key\nBucket=b\nRegion=r\n${NAMING}`;
  const { config } = check({ 'main.conf': storage('a'), 't.conf': target, key: '#hush\n' });
  expect(config.targets[0].service.secretKey.reveal()).toBe('#hush');
});
