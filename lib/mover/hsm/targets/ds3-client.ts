import { createHmac } from 'node:crypto';
import * as http from 'node:http';
import * as https from 'node:https';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { XMLParser } from 'fast-xml-parser';
import { percentEncode } from '../../../base/text/names.js';
import { type ByteString, toBuffer, toByteString } from '../bytes.js';
import type { BlackPearlService } from '../config/types.js';
import { PassingFault } from './transfer.js';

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
  private readonly transport: typeof http | typeof https;
  private readonly agent: http.Agent;

  constructor(private readonly settings: BlackPearlService) {
    this.transport = settings.endpoint.startsWith('https:') ? https : http;
    this.agent = new this.transport.Agent({ keepAlive: true, maxSockets: Math.max(64, settings.uploadThreads) });
  }

  objectPath(key: ByteString): ByteString {
    return `/${toByteString(this.settings.bucket)}/${key}`;
  }

  /** Resolves to a successful response, whose body the caller must consume. */
  async open({ method, path, query = {}, headers = {}, body, signal }: Ds3Request): Promise<http.IncomingMessage> {
    const resource = percentEncode(toBuffer(path), '/');
    const search = Object.entries(query).map(([name, value]) => `${name}=${encodeURIComponent(value)}`);
    const sent: Record<string, string> = { ...headers, date: new Date().toUTCString() };
    if (Buffer.isBuffer(body)) sent['content-length'] = String(body.length);
    sent.authorization = this.sign(method, resource, sent);
    const target = search.length > 0 ? `${resource}?${search.join('&')}` : resource;
    const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
      const options = {
        method,
        path: target,
        headers: sent,
        agent: this.agent,
        signal,
        timeout: this.settings.timeoutMs,
      };
      const request = this.transport.request(this.settings.endpoint, options, resolve).on('error', reject);
      request.on('timeout', () => request.destroy(new PassingFault('the appliance stopped answering.')));
      if (body === undefined || Buffer.isBuffer(body)) request.end(body);
      else body.pipe(request);
    });
    const { statusCode = 0 } = response;
    if (statusCode >= 200 && statusCode < 300) return response;
    const { Code = 'Error', Message = response.statusMessage } = (await parse(response)).Error ?? {};
    throw Object.assign(new Error(Message), { name: Code, statusCode });
  }

  async call(request: Ds3Request): Promise<Ds3Document> {
    return parse(await this.open(request));
  }

  private sign(method: string, resource: string, headers: Record<string, string>): string {
    const metadata = Object.keys(headers)
      .filter((name) => name.startsWith('x-amz-meta-'))
      .sort();
    const lines = [method, headers['content-md5'] ?? '', headers['content-type'] ?? '', headers.date];
    const signed = [...lines, ...metadata.map((name) => `${name}:${headers[name]}`), resource].join('\n');
    const signature = createHmac('sha1', this.settings.secretKey.reveal()).update(signed).digest('base64');
    return `AWS ${this.settings.accessKeyId.reveal()}:${signature}`;
  }

  close(): void {
    this.agent.destroy();
  }
}

async function parse(response: http.IncomingMessage): Promise<Ds3Document> {
  const body = await text(response);
  return body.trimStart().startsWith('<') ? (parser.parse(body) as Ds3Document) : {};
}
