import type { IncomingHttpHeaders } from 'node:http';
import { createRequire } from 'node:module';
import type { HeadObjectOutput, PutObjectCommandInput, S3Client, S3ClientConfig } from '@aws-sdk/client-s3';
import type { S3Service } from '../config/types.js';
import type { Network } from './http/network.js';
import type { Identity } from './s3-credentials.js';

const META = 'x-amz-meta-';

/** Loaded on first use: that takes as long as moving hundreds of small files, which seldom need it. */
export function sdk(): typeof import('@aws-sdk/client-s3') {
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  return createRequire(import.meta.url)('@aws-sdk/client-s3');
}

/** Warnings about streams that cannot be retried would otherwise go to the console. */
export const QUIET: S3ClientConfig['logger'] = { debug(): void {}, info(): void {}, warn(): void {}, error(): void {} };

/** The agents see to timeouts. */
export const handlerFor = ({ httpAgent, httpsAgent }: Network): S3ClientConfig['requestHandler'] => ({
  httpAgent,
  httpsAgent,
  socketTimeout: 0,
});

export function connect(settings: S3Service, network: Network, identity: () => Promise<Identity>): S3Client {
  return new (sdk().S3Client)({
    endpoint: settings.endpoint,
    forcePathStyle: settings.endpoint !== undefined,
    region: settings.region,
    // The mark keeps the client from holding on to keys that have been replaced.
    credentials: Object.assign(async () => ({ ...(await identity()) }), { memoized: true }),
    // The Ngenea file alone says where the objects are.
    ignoreConfiguredEndpointUrls: true,
    defaultsMode: 'standard',
    maxAttempts: 1,
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    expectContinueHeader: false,
    logger: QUIET,
    cacheMiddleware: true,
    requestHandler: handlerFor(network),
  });
}

/** The headers that the SDK would send for this input. */
export function headersOf(input: PutObjectCommandInput): Record<string, string | undefined> {
  const headers: Record<string, string | undefined> = {
    'content-length': String(input.ContentLength),
    'content-md5': input.ContentMD5,
    'content-type': 'application/octet-stream',
    'if-none-match': input.IfNoneMatch,
    'x-amz-storage-class': input.StorageClass,
    'x-amz-server-side-encryption': input.ServerSideEncryption,
    'x-amz-server-side-encryption-aws-kms-key-id': input.SSEKMSKeyId,
  };
  for (const [name, value] of Object.entries(input.Metadata ?? {})) headers[META + name] = value;
  return headers;
}

/** What the SDK would make of this reply to HEAD or PUT. */
export function outputOf({ headers }: { headers: IncomingHttpHeaders }): HeadObjectOutput {
  const metadata = Object.keys(headers).filter((name) => name.startsWith(META));
  return {
    ETag: headers.etag,
    ContentLength: Number(headers['content-length']),
    Metadata: Object.fromEntries(metadata.map((name) => [name.slice(META.length), headers[name]])),
    StorageClass: headers['x-amz-storage-class'],
    ArchiveStatus: headers['x-amz-archive-status'],
    Restore: headers['x-amz-restore'],
    ServerSideEncryption: headers['x-amz-server-side-encryption'],
  } as HeadObjectOutput;
}
