import { isIP } from 'node:net';
import { availableParallelism } from 'node:os';
import { InputError } from '../../../base/errors.js';
import { readGoogleCredentials, readS3Credentials, readSecret, type TargetSource } from './credentials.js';
import { absolute, byteCount, type Fields, flag, integer, oneOf, type Parse, text, word } from './fields.js';
import { readNetwork } from './network.js';
import {
  type AzureService,
  type BlackPearlService,
  type FsService,
  type GoogleService,
  type S3Service,
  Secret,
  type Service,
  type Transfer,
} from './types.js';

const MIB = 2 ** 20;
const GIB = 2 ** 30;
const DEFAULT_PART = 20 * MIB;
const SMALL_AT_ONCE = 32;
const threadCount: Parse<number> = integer(1, 1024);
const seconds: Parse<number> = integer(0, 2_000_000);

export const SERVICE_READERS: Record<Service['type'], (source: TargetSource) => Service> = {
  AmazonS3: readS3,
  BlackPearl: readBlackPearl,
  Azure: readAzure,
  Google: readGoogle,
  FS: readFs,
};

type Threads = Pick<Transfer, 'uploadThreads' | 'downloadThreads' | 'smallUploads' | 'smallDownloads'>;

/** A count that is set caps small objects too. */
function threads(uploads?: number, downloads?: number): Threads {
  const cores = availableParallelism();
  return {
    uploadThreads: uploads ?? cores,
    downloadThreads: downloads ?? cores,
    smallUploads: uploads ?? Math.max(cores, SMALL_AT_ONCE),
    smallDownloads: downloads ?? Math.max(cores, SMALL_AT_ONCE),
  };
}

function partsAndThreads(fields: Fields, part: Parse<number>): Threads & Pick<Transfer, 'uploadCap' | 'downloadPart'> {
  return {
    uploadCap: fields.optional('MaxUploadSize', part),
    downloadPart: fields.optional('MaxDownloadSize', part) ?? DEFAULT_PART,
    ...threads(
      fields.optional('MaxUploadThreadCount', threadCount),
      fields.optional('MaxDownloadThreadCount', threadCount),
    ),
  };
}

/** A host, `host:port` or URL. The value is not quoted back, in case it holds a password. */
function endpointUrl(scheme: string = 'https', port?: number): Parse<string> {
  return (value) => {
    const address = /^\w+:\/\//.test(value) ? value : `${scheme}://${isIP(value) === 6 ? `[${value}]` : value}`;
    const url = URL.canParse(address) ? new URL(address) : undefined;
    if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search || url.hash) {
      throw new InputError('must be a host name, an IP address or an http(s) URL without a user name or query.');
    }
    if (port !== undefined && url.port !== '' && Number(url.port) !== port) {
      throw new InputError(`names port ${url.port}, and Port says ${port}. Keep one of the two.`);
    }
    if (port !== undefined) url.port = String(port);
    return url.href.replace(/\/$/, '');
  };
}

function addressParser(fields: Fields): Parse<string> {
  const scheme = fields.optional('Scheme', oneOf('HTTPS', 'HTTP'))?.toLowerCase();
  return endpointUrl(scheme, fields.optional('Port', integer(1, 65535)));
}

function reportSdkLogging(fields: Fields, ...levels: string[]): void {
  const level = fields.optional('SDKLogging', oneOf('False', 'True', 'error', 'warn', 'info', ...levels));
  if (level === undefined || level === 'False') return;
  const message = "SDKLogging is not honoured, because an SDK's log can show credentials. Use -v2 to see each request.";
  fields.problems.warn(fields.placeOf('SDKLogging'), message);
}

function storageClass(fields: Fields, known: string[]): string | undefined {
  const name = fields.optional('StorageClass', text);
  if (name === undefined || known.includes(name.toUpperCase())) return name?.toUpperCase();
  const message = `StorageClass "${name}" is none of ${known.join(', ')}. It is sent as it is.`;
  fields.problems.warn(fields.placeOf('StorageClass'), message);
  return name;
}

const S3_CLASSES = ['STANDARD', 'STANDARD_IA', 'ONEZONE_IA', 'INTELLIGENT_TIERING', 'REDUCED_REDUNDANCY'];

function readS3(source: TargetSource): S3Service {
  const { fields } = source;
  reportSdkLogging(fields, 'fatal', 'debug', 'trace');
  const endpoint = fields.optional('Endpoint', addressParser(fields));
  const isOddAddress =
    fields.optional('Scheme', text)?.toLowerCase() === 'http' || (fields.optional('Port', text) ?? '443') !== '443';
  if (!fields.has('Endpoint') && isOddAddress) {
    const message =
      "Port and Scheme are not honoured without Endpoint: Amazon's service is reached by HTTPS on port 443.";
    fields.problems.warn(fields.placeOf(fields.has('Port') ? 'Port' : 'Scheme'), message);
  }
  return {
    type: 'AmazonS3',
    endpoint,
    ...readS3Credentials(source),
    bucket: fields.required('Bucket', text, ''),
    region: fields.has('Endpoint')
      ? (fields.optional('Region', text) ?? 'us-east-1')
      : fields.required('Region', text, ''),
    storageClass: storageClass(fields, [...S3_CLASSES, 'GLACIER_IR', 'GLACIER', 'DEEP_ARCHIVE']),
    ...readEncryption(fields),
    expeditesRestores: fields.optional('ExpediteUrgentRestores', flag) ?? true,
    ...partsAndThreads(fields, byteCount(5 * MIB, 5 * GIB)),
    pageSize: fields.optional('MaxKeysListObjects', integer(1, 1000)) ?? 1000,
    ...readNetwork(source, { timeoutMs: 3000, connectTimeoutMs: 3000 }),
    retries: fields.optional('MaxRetryCount', integer(0)) ?? 10,
  };
}

function readEncryption(fields: Fields): Pick<S3Service, 'encryption' | 'kmsKeyId'> {
  const kmsKeyId = fields.optional('KMSKeyId', word);
  const encryption = fields.optional('ServerSideEncryption', oneOf('AES256', 'aws:kms', 'aws:kms:dsse'));
  if (kmsKeyId && encryption === 'AES256')
    fields.problems.error(fields.placeOf('KMSKeyId'), 'KMSKeyId needs ServerSideEncryption=aws:kms, not AES256.');
  return { kmsKeyId, encryption: encryption ?? (kmsKeyId ? 'aws:kms' : undefined) };
}

function readAzure(source: TargetSource): AzureService {
  const { fields } = source;
  reportSdkLogging(fields, 'verbose');
  const account = fields.required('StorageAccount', accountName, 'account');
  const address = addressParser(fields);
  const url = new URL(fields.optional('Endpoint', address) ?? address(`${account}.blob.core.windows.net`));
  // A server with no name of its own for each account, such as an emulator, takes the account in the path.
  if (url.pathname === '/' && !url.hostname.startsWith(`${account.toLowerCase()}.`)) url.pathname = account;
  return {
    type: 'Azure',
    endpoint: url.href.replace(/\/$/, ''),
    account,
    secretKey: readSecret(source, 'AccessKey'),
    container: fields.required('Container', text, ''),
    accessTier: fields.optional('AccessTier', oneOf('Hot', 'Cool', 'Cold', 'Archive')),
    expeditesRestores: fields.optional('ExpediteUrgentRestores', flag) ?? true,
    // The manual's range ends at 100 MiB, and its own example is 128 MiB.
    ...partsAndThreads(fields, byteCount(MIB, 128 * MIB)),
    pageSize: fields.optional('MaxKeysListObjects', integer(1, 5000)) ?? 5000,
    ...readNetwork(source, { timeoutMs: 60_000 }),
    sharesHttpProxy: true,
    retries: fields.optional('MaxRetryCount', integer(0)) ?? 3,
  };
}

function accountName(value: string): string {
  if (/^[A-Za-z\d]{1,63}$/.test(value)) return value;
  throw new InputError('must be letters and digits only.');
}

function readGoogle(source: TargetSource): GoogleService {
  const { fields } = source;
  if (fields.has('OAuth2Endpoint') && !fields.has('Endpoint')) {
    fields.problems.error(fields.placeOf('OAuth2Endpoint'), 'OAuth2Endpoint needs Endpoint to be set too.');
  }
  return {
    type: 'Google',
    endpoint: fields.optional('Endpoint', addressParser(fields)),
    oauthEndpoint: fields.optional('OAuth2Endpoint', endpointUrl()),
    credentials: readGoogleCredentials(source),
    bucket: fields.required('Bucket', text, ''),
    storageClass: storageClass(fields, ['STANDARD', 'NEARLINE', 'COLDLINE', 'ARCHIVE']),
    ...partsAndThreads(fields, byteCount(5 * MIB, 5 * GIB)),
    pageSize: 1000,
    ...readNetwork(source, { timeoutMs: 300_000 }),
    sharesHttpProxy: true,
    retries: fields.optional('MaxRetryCount', integer(0)) ?? 3,
  };
}

function readBlackPearl(source: TargetSource): BlackPearlService {
  const { fields } = source;
  reportSdkLogging(fields, 'debug', 'trace');
  return {
    type: 'BlackPearl',
    endpoint: fields.required('Endpoint', endpointUrl(), ''),
    accessKeyId: new Secret(fields.required('AccessKeyId', text, '')),
    secretKey: readSecret(source, 'SecretAccessKey'),
    bucket: fields.required('Bucket', text, ''),
    uploadCap: fields.optional('MaxUploadSize', byteCount(10 * MIB)),
    downloadPart: DEFAULT_PART,
    ...threads(fields.optional('MaxUploadThreadCount', threadCount)),
    pageSize: fields.optional('MaxKeysListObjects', integer(1)) ?? 1000,
    ...readNetwork(source, { timeoutMs: 300_000 }),
    retries: fields.optional('MaxRetryCount', integer(0)) ?? 5,
    cacheLoadRetrySeconds: fields.optional('CacheLoadRetryAfterSeconds', seconds) ?? 300,
    cacheFullRetrySeconds: fields.optional('CacheFullRetryAfterSeconds', seconds) ?? 300,
    cacheFullMaxWaitSeconds: fields.optional('CacheFullMaxWaitSeconds', seconds) ?? 1800,
    jobPollSeconds: fields.optional('JobCompletionPollSeconds', seconds) ?? 20,
    waitForJob: fields.optional('JobCompletionDoWait', flag) ?? false,
  };
}

function readFs({ fields }: TargetSource): FsService {
  return {
    type: 'FS',
    mountPoint: fields.required('EnsureMountPoint', absolute, '/'),
    metadata: fields.optional('ObjectXAttrManipulationMode', oneOf('auto', 'native', 'shadow', 'disable')) ?? 'auto',
    shadowStore: fields.optional('ShadowMetadataStore', shadowStore) ?? 'samedir',
  };
}

function shadowStore(value: string): string {
  if (/^(samedir|subdir)$/i.test(value)) return value.toLowerCase();
  if (/^altdir:\//i.test(value)) return value.slice('altdir:'.length);
  throw new InputError(`must be samedir, subdir or altdir:/an/absolute/path, not "${value}".`);
}
