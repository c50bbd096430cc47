import { Agent as HttpAgent } from 'node:http';
import { Agent as HttpsAgent } from 'node:https';
import { createRequire } from 'node:module';
import type { HeadObjectOutput, PutObjectCommandInput, S3Client } from '@aws-sdk/client-s3';
import type { S3Service } from '../config/types.js';
import type { BareReply } from './bare-http.js';

const META = 'x-amz-meta-';

/** Loaded on first use: that takes as long as moving hundreds of small files, which seldom need it. */
export const sdk = (): typeof import('@aws-sdk/client-s3') => createRequire(import.meta.url)('@aws-sdk/client-s3');

export function connect(settings: S3Service, timeoutMs: number): S3Client {
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  return new (sdk().S3Client)({
    endpoint: settings.endpoint,
    forcePathStyle: settings.endpoint !== undefined,
    region: settings.region,
    credentials: { accessKeyId: settings.accessKeyId.reveal(), secretAccessKey: settings.secretKey.reveal() },
    // The Ngenea file alone decides: nothing comes from ~/.aws or from an instance's metadata service.
    ignoreConfiguredEndpointUrls: true,
    defaultsMode: 'standard',
    maxAttempts: 1,
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    expectContinueHeader: false,
    // Warnings about streams that cannot be retried would otherwise go to the console.
    logger: { debug() {}, info() {}, warn() {}, error() {} },
    cacheMiddleware: true,
    requestHandler: {
      connectionTimeout: settings.connectTimeoutMs,
      socketTimeout: timeoutMs,
      httpAgent: new HttpAgent({ keepAlive: true }),
      httpsAgent: new HttpsAgent({ keepAlive: true, rejectUnauthorized: settings.verifyTls }),
    },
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
  };
  for (const [name, value] of Object.entries(input.Metadata ?? {})) headers[META + name] = value;
  return headers;
}

/** What the SDK would make of this reply to HEAD or PUT. */
export function outputOf({ headers }: BareReply): HeadObjectOutput {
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
