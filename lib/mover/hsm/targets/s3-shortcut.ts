import { createHmac } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import type { S3Client } from '@aws-sdk/client-s3';
import { endOfTurn } from '../../../base/parallel.js';
import { percentEncode } from '../../../base/text/names.js';
import { type ByteString, toBuffer } from '../bytes.js';
import type { S3Service } from '../config/types.js';
import { hashOf } from '../content/hash.js';
import type { Network } from './http/network.js';
import { type Address, addressOf } from './http/proxy.js';
import { send } from './http/send.js';
import type { Identity, S3Credentials } from './s3-credentials.js';

export interface ShortRequest {
  key: ByteString;
  /** Names in lower case, and values without runs of spaces. */
  headers?: Record<string, string | undefined>;
  body?: Buffer;
  signal?: AbortSignal;
  /** The statuses that the caller can deal with itself. */
  expected: number[];
}

const PAYLOAD = 'UNSIGNED-PAYLOAD';

const hmac = (key: Buffer, data: string): Buffer => createHmac('sha256', key).update(data).digest();

/** ARNs, and Amazon's special buckets, which have `--` in their names, are addressed and signed in other ways. */
function bucketUrl({ bucket, region, endpoint }: S3Service, client: () => S3Client): { url: URL; isUsable: boolean } {
  if (endpoint && /^[a-z\d]+([.-][a-z\d]+)*$/.test(bucket))
    return { url: new URL(`${endpoint}/${bucket}`), isUsable: true };
  const place = { Bucket: bucket, Region: region, Endpoint: endpoint, ForcePathStyle: endpoint !== undefined };
  const { url, properties } = client().config.endpointProvider({ ...place, UseFIPS: false, UseDualStack: false });
  const scheme = properties?.authSchemes?.[0];
  return { url, isUsable: scheme?.name === 'sigv4' && scheme.signingName === 's3' && scheme.signingRegion === region };
}

async function errorOf(response: IncomingMessage): Promise<Error> {
  const { statusCode, statusMessage, headers } = response;
  const body = await text(response);
  const field = (name: string): string | undefined => new RegExp(`<${name}>([^<]+)`).exec(body)?.[1];
  return Object.assign(new Error(field('Message') ?? statusMessage), {
    name: field('Code') ?? 'Error',
    statusCode,
    headers,
  });
}

/** An error's text is read, which keeps the connection. An object may be of any size. */
export function discard(response: IncomingMessage): undefined {
  if ((response.statusCode ?? 0) < 300) response.destroy();
  else response.resume();
}

/**
 * Sends the plain requests: those for a small file, and downloads. The SDK spends four times as much CPU on each, which
 * would set the pace of a whole migration. Whatever does not go as expected is handed back to it:
 * redirects, a skewed clock, and the wording of errors. Content-MD5 is signed, and covers the body.
 */
export class S3Shortcut {
  private readonly url: URL;
  private readonly address: Address;
  private isUsable: boolean;
  private signing = { scope: '', secret: '', key: Buffer.alloc(0) as Buffer };

  constructor(
    private readonly settings: S3Service,
    private readonly network: Network,
    private readonly credentials: S3Credentials,
    client: () => S3Client,
  ) {
    const { url, isUsable } = bucketUrl(settings, client);
    this.isUsable = isUsable;
    this.url = url;
    this.address = addressOf(url);
  }

  /** Gives undefined if the request should be made through the SDK instead. The caller must consume the body of a GET. */
  async send(method: 'GET' | 'HEAD' | 'PUT' | 'DELETE', request: ShortRequest): Promise<IncomingMessage | undefined> {
    if (!this.isUsable) return undefined;
    const { key, body, signal } = request;
    const identity = await this.credentials.current();
    await endOfTurn();
    const path = `${this.url.pathname.replace(/\/$/, '')}/${percentEncode(toBuffer(key), '/')}`;
    const headers = this.sign(identity, method, path, request.headers ?? {});
    const once = (): Promise<IncomingMessage> =>
      send(this.network, this.address, { method, path, headers, body, signal });
    let response = await once();
    // A busy server gives a stray 500 now and then, which is not worth loading the SDK for.
    if (response.statusCode === 500) {
      response.resume();
      response = await once();
    }
    // A server that asks for fewer requests must not get the same one again at once.
    if (response.statusCode === 429 || response.statusCode === 503) throw await errorOf(response);
    const isExpected = this.isExpected(request, response.statusCode);
    if (!isExpected) return discard(response);
    return method === 'GET' ? response : response.resume();
  }

  private isExpected({ expected }: ShortRequest, status: number = 0): boolean {
    if (expected.includes(status)) return true;
    if (status < 404) this.isUsable = false;
    return false;
  }

  /** Signature Version 4, for a request without a query. Gives every header to send. */
  sign(
    { accessKeyId, secretAccessKey: secret, sessionToken }: Identity,
    method: string,
    path: string,
    extra: Record<string, string | undefined>,
    now: Date = new Date(),
  ): Record<string, string> {
    const time = now.toISOString().replace(/[-:]|\.\d+/g, '');
    const scope = `${time.slice(0, 8)}/${this.settings.region}/s3/aws4_request`;
    if (scope !== this.signing.scope || secret !== this.signing.secret)
      this.signing = { scope, secret, key: scope.split('/').reduce(hmac, Buffer.from(`AWS4${secret}`)) };
    const headers: Record<string, string> = {
      host: this.url.host,
      'x-amz-content-sha256': PAYLOAD,
      'x-amz-date': time,
    };
    if (sessionToken) headers['x-amz-security-token'] = sessionToken;
    for (const [name, value] of Object.entries(extra)) if (value !== undefined) headers[name] = value;
    const names = Object.keys(headers).sort();
    const canonical = `${method}\n${path}\n\n${names.map((name) => `${name}:${headers[name]}\n`).join('')}\n${names.join(';')}\n${PAYLOAD}`;
    const digest = hashOf('sha256', canonical);
    const signature = hmac(this.signing.key, `AWS4-HMAC-SHA256\n${time}\n${scope}\n${digest}`).toString('hex');
    const credential = `${accessKeyId}/${scope}`;
    headers.authorization = `AWS4-HMAC-SHA256 Credential=${credential}, SignedHeaders=${names.join(';')}, Signature=${signature}`;
    return headers;
  }
}
