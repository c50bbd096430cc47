import { createHmac } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { XMLParser } from 'fast-xml-parser';
import { percentEncode } from '../../../base/text/names.js';
import { type ByteString, toBuffer, toByteString } from '../bytes.js';
import type { BlackPearlService } from '../config/types.js';
import { CHECKSUM_HEADERS } from './ds3-checksum.js';
import { Network } from './http/network.js';
import { type Address, addressOf } from './http/proxy.js';
import { send } from './http/send.js';
import type { Transfers } from './transfer.js';

export interface Ds3Request {
  method: 'GET' | 'HEAD' | 'PUT' | 'DELETE';
  path: ByteString;
  query?: Record<string, string>;
  headers?: Record<string, string>;
  body?: Buffer | Readable;
  signal?: AbortSignal;
}

export interface Ds3Document {
  Error?: { Code?: string; Message?: string };
  Data?: { DataPolicyId?: string; ChecksumType?: string };
  MasterObjectList?: {
    JobId?: string;
    Status?: string;
    Objects?: { Object?: { Name: string; Offset: string; Length: string }[] }[];
  };
  ListBucketResult?: { IsTruncated?: string; NextMarker?: string; Contents?: { Key: string; Size: string }[] };
}

const parser = new XMLParser({
  ignoreAttributes: false,
  attributeNamePrefix: '',
  parseTagValue: false,
  isArray: (name) => ['Objects', 'Object', 'Contents'].includes(name),
});

/** Spectra Logic's DS3: REST and XML, signed like version 2 of S3. */
export class Ds3Client {
  /** Where jobs are started. */
  readonly bucketPath: ByteString;
  private readonly network: Network;
  private readonly address: Address;

  constructor(
    private readonly settings: BlackPearlService,
    private readonly transfers: Transfers,
  ) {
    this.bucketPath = `/_rest_/bucket/${toByteString(settings.bucket)}`;
    this.network = new Network(settings);
    this.address = addressOf(new URL(settings.endpoint));
  }

  objectPath(key: ByteString): ByteString {
    return `/${toByteString(this.settings.bucket)}/${key}`;
  }

  /** Resolves to a successful response, whose body the caller must consume. */
  async open({ method, path, query = {}, headers = {}, body, signal }: Ds3Request): Promise<IncomingMessage> {
    const resource = percentEncode(toBuffer(path), '/');
    const search = Object.entries(query).map(([name, value]) => `${name}=${encodeURIComponent(value)}`);
    const sent: Record<string, string> = { ...headers, date: new Date().toUTCString() };
    if (Buffer.isBuffer(body)) sent['content-length'] = String(body.length);
    sent.authorization = this.sign(method, resource, sent);
    const target = search.length > 0 ? `${resource}?${search.join('&')}` : resource;
    const response = await send(this.network, this.address, { method, path: target, headers: sent, body, signal });
    const { statusCode = 0 } = response;
    if (statusCode >= 200 && statusCode < 300) return response;
    const { Code = 'Error', Message = response.statusMessage } = (await parse(response)).Error ?? {};
    throw Object.assign(new Error(Message), { name: Code, statusCode, headers: response.headers });
  }

  async call(request: Ds3Request): Promise<Ds3Document> {
    return parse(await this.open(request));
  }

  /** As `call`, with retries. */
  ask(request: Ds3Request): Promise<Ds3Document> {
    return this.transfers.retry(request.signal, () => this.call(request));
  }

  private sign(method: string, resource: string, headers: Record<string, string>): string {
    const metadata = Object.keys(headers)
      .filter((name) => name.startsWith('x-amz-meta-'))
      .sort();
    const checksum = CHECKSUM_HEADERS.map((name) => headers[name]).find(Boolean);
    const lines = [method, checksum ?? '', headers['content-type'] ?? '', headers.date];
    const signed = [...lines, ...metadata.map((name) => `${name}:${headers[name]}`), resource].join('\n');
    const signature = createHmac('sha1', this.settings.secretKey.reveal()).update(signed).digest('base64');
    return `AWS ${this.settings.accessKeyId.reveal()}:${signature}`;
  }

  close(): void {
    this.network.close();
  }
}

async function parse(response: IncomingMessage): Promise<Ds3Document> {
  const body = await text(response);
  return body.trimStart().startsWith('<') ? (parser.parse(body) as Ds3Document) : {};
}
