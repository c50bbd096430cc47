import { createHmac } from 'node:crypto';
import * as http from 'node:http';
import * as https from 'node:https';
import type { S3Client } from '@aws-sdk/client-s3';
import { endOfTurn } from '../../../base/parallel.js';
import { percentEncode } from '../../../base/text/names.js';
import { type ByteString, toBuffer } from '../bytes.js';
import type { S3Service } from '../config/types.js';
import { hashOf } from '../content/hash.js';
import { BareHttp, type BareReply, type BareRequest, timedOut } from './bare-http.js';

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

const hmac = (key: Buffer, text: string): Buffer => createHmac('sha256', key).update(text).digest();

/** ARNs, and Amazon's special buckets, which have `--` in their names, are addressed and signed in other ways. */
function addressOf({ bucket, region, endpoint }: S3Service, client: () => S3Client): { url: URL; isUsable: boolean } {
  if (endpoint && /^[a-z\d]+([.-][a-z\d]+)*$/.test(bucket))
    return { url: new URL(`${endpoint}/${bucket}`), isUsable: true };
  const place = { Bucket: bucket, Region: region, Endpoint: endpoint, ForcePathStyle: endpoint !== undefined };
  const { url, properties } = client().config.endpointProvider({ ...place, UseFIPS: false, UseDualStack: false });
  const scheme = properties?.authSchemes?.[0];
  return { url, isUsable: scheme?.name === 'sigv4' && scheme.signingName === 's3' && scheme.signingRegion === region };
}

/**
 * Sends the one or two plain requests that a small file needs. The SDK spends four times as much CPU on each, which
 * would set the pace of a whole migration. Whatever does not go as expected is handed back to it:
 * redirects, a skewed clock, and the wording of errors. Content-MD5 is signed, and covers the body.
 */
export class S3Shortcut {
  private readonly url: URL;
  private readonly transport: typeof http | typeof https;
  private readonly agent: http.Agent;
  private readonly bare: BareHttp;
  private isUsable: boolean;
  private signing = { scope: '', key: Buffer.alloc(0) as Buffer };

  constructor(
    private readonly settings: S3Service,
    client: () => S3Client,
  ) {
    const { url, isUsable } = addressOf(settings, client);
    this.isUsable = isUsable;
    this.url = url;
    this.bare = new BareHttp(url, settings);
    this.transport = url.protocol === 'https:' ? https : http;
    this.agent = new this.transport.Agent({
      keepAlive: true,
      rejectUnauthorized: settings.verifyTls,
      timeout: settings.timeoutMs,
    });
  }

  /** Gives undefined if the request should be made through the SDK instead. */
  async send(method: BareRequest['method'], request: ShortRequest): Promise<BareReply | undefined> {
    if (!this.isUsable) return undefined;
    await endOfTurn();
    const once = (): Promise<BareReply> =>
      this.bare.send({ ...this.prepare(method, request), method, body: request.body });
    let reply = await once();
    // A busy server gives a stray 500 now and then, which is not worth loading the SDK for.
    if (reply.statusCode === 500) reply = await once();
    return this.isExpected(request, reply.statusCode) ? reply : undefined;
  }

  /** As `send`, for GET. */
  async get(request: ShortRequest): Promise<http.IncomingMessage | undefined> {
    if (!this.isUsable) return undefined;
    const { hostname, port } = this.url;
    const options = {
      ...this.prepare('GET', request),
      host: hostname.replace(/^\[|\]$/g, ''),
      port,
      agent: this.agent,
    };
    const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
      const sent = this.transport.request(options, resolve);
      sent.on('error', reject).on('timeout', () => sent.destroy(timedOut('the request')));
      if (!sent.reusedSocket) this.limitConnecting(sent);
      sent.end();
    });
    if (this.isExpected(request, response.statusCode)) return response;
    response.resume();
    return undefined;
  }

  private prepare(method: string, { key, headers = {}, signal }: ShortRequest): Omit<BareRequest, 'method'> {
    const path = `${this.url.pathname.replace(/\/$/, '')}/${percentEncode(toBuffer(key), '/')}`;
    return { path, headers: this.sign(method, path, headers), signal };
  }

  private isExpected({ expected }: ShortRequest, status: number = 0): boolean {
    if (expected.includes(status)) return true;
    if (status < 404) this.isUsable = false;
    return false;
  }

  private limitConnecting(request: http.ClientRequest): void {
    const timer = setTimeout(
      () => request.socket?.connecting && request.destroy(timedOut('connecting')),
      this.settings.connectTimeoutMs,
    );
    request.once('close', () => clearTimeout(timer));
  }

  /** Signature Version 4, for a request without a query. Gives every header to send. */
  sign(
    method: string,
    path: string,
    extra: Record<string, string | undefined>,
    now: Date = new Date(),
  ): Record<string, string> {
    const time = now.toISOString().replace(/[-:]|\.\d+/g, '');
    const scope = `${time.slice(0, 8)}/${this.settings.region}/s3/aws4_request`;
    if (scope !== this.signing.scope) {
      this.signing = {
        scope,
        key: scope.split('/').reduce(hmac, Buffer.from(`AWS4${this.settings.secretKey.reveal()}`)),
      };
    }
    const headers: Record<string, string> = {
      host: this.url.host,
      'x-amz-content-sha256': PAYLOAD,
      'x-amz-date': time,
    };
    for (const [name, value] of Object.entries(extra)) if (value !== undefined) headers[name] = value;
    const names = Object.keys(headers).sort();
    const canonical = `${method}\n${path}\n\n${names.map((name) => `${name}:${headers[name]}\n`).join('')}\n${names.join(';')}\n${PAYLOAD}`;
    const digest = hashOf('sha256', canonical);
    const signature = hmac(this.signing.key, `AWS4-HMAC-SHA256\n${time}\n${scope}\n${digest}`).toString('hex');
    const credential = `${this.settings.accessKeyId.reveal()}/${scope}`;
    headers.authorization = `AWS4-HMAC-SHA256 Credential=${credential}, SignedHeaders=${names.join(';')}, Signature=${signature}`;
    return headers;
  }

  close(): void {
    this.agent.destroy();
    this.bare.close();
  }
}
