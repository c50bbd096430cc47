import type { IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { Storage } from '@google-cloud/storage';
import type { GoogleService } from '../config/types.js';
import { Network } from './http/network.js';
import { type Address, addressOf } from './http/proxy.js';
import { type HttpRequest, send } from './http/send.js';
import { PassingFault, statusOf } from './transfer.js';

export interface GoogleRequest extends Partial<Pick<HttpRequest, 'headers' | 'body' | 'signal'>> {
  method: 'GET' | 'POST' | 'DELETE';
  /** `/upload` or `/download`, for a request that carries content. */
  channel?: string;
  /** Below the bucket, and already percent-encoded. */
  path: string;
  query?: Record<string, string | number | undefined>;
  json?: object;
}

type AuthClient = Awaited<ReturnType<Storage['authClient']['getClient']>>;

const PUBLIC_SERVICE = 'https://storage.googleapis.com';

/**
 * Google's JSON API for one bucket. The SDK only gets the tokens: its own requests take no agent and cannot be cancelled,
 * and their timeout counts the whole of an upload.
 */
export class GoogleClient {
  private readonly network: Network;
  /** SSLVerify speaks of the storage server, not of the one that issues tokens. */
  private readonly issuer: Network;
  private readonly address: Address;
  private readonly root: string;
  private auth: Promise<AuthClient> | undefined;

  constructor(private readonly settings: GoogleService) {
    const url = new URL(settings.endpoint ?? PUBLIC_SERVICE);
    this.address = addressOf(url);
    this.root = url.pathname.replace(/\/$/, '');
    this.network = new Network(settings);
    this.issuer = new Network({ ...settings, verifyTls: true });
  }

  /** Resolves to a successful response, whose body the caller must consume. */
  async open(request: GoogleRequest): Promise<IncomingMessage> {
    const { method, channel = '', path, query = {}, json, signal } = request;
    const search = Object.entries(query).flatMap(([name, value]) =>
      value === undefined ? [] : `${name}=${encodeURIComponent(value)}`,
    );
    const bucket = `${this.root}${channel}/storage/v1/b/${encodeURIComponent(this.settings.bucket)}`;
    const response = await send(this.network, this.address, {
      method,
      path: `${bucket}${path}${search.length > 0 ? '?' : ''}${search.join('&')}`,
      headers: {
        ...(await this.authorization()),
        ...(json && { 'content-type': 'application/json' }),
        ...request.headers,
      },
      body: json ? Buffer.from(JSON.stringify(json)) : request.body,
      signal,
    });
    const { statusCode = 0, statusMessage, headers } = response;
    if (statusCode >= 200 && statusCode < 300) return response;
    const { message = statusMessage, errors } = parseError(await text(response));
    // A token can be revoked before its time.
    if (statusCode === 401) this.auth = undefined;
    throw Object.assign(new Error(message), { name: errors?.[0]?.reason ?? 'Error', statusCode, headers });
  }

  async call<T>(request: GoogleRequest): Promise<T> {
    const body = await text(await this.open(request));
    try {
      return request.method === 'DELETE' ? (undefined as T) : (JSON.parse(body) as T);
    } catch {
      throw new PassingFault('the answer was not JSON.');
    }
  }

  close(): void {
    this.network.close();
    this.issuer.close();
  }

  private async authorization(): Promise<Record<string, string>> {
    if (this.settings.credentials === undefined) return {};
    this.auth ??= this.signIn(JSON.parse(this.settings.credentials.reveal()));
    try {
      return await (await this.auth).getRequestHeaders();
    } catch (error) {
      // The issuer's status is left off, so that its 404 is not taken for a missing object.
      const { message, code, response } = error as Error & { code?: unknown; response?: { status: number } };
      const status = response?.status ?? statusOf(error) ?? 0;
      const Fault = status >= 500 || status === 429 ? PassingFault : Error;
      throw Object.assign(new Fault(`no token was issued: ${message}`), status === 0 && { code });
    }
  }

  private async signIn(credentials: Record<string, string>): Promise<AuthClient> {
    // With a project and credentials given, the SDK asks no metadata server for either.
    const client = await new Storage({
      credentials,
      projectId: credentials.project_id ?? 'none',
    }).authClient.getClient();
    const { oauthEndpoint } = this.settings;
    // The SDK has no settings for the host that issues tokens, or for the way to it.
    const request = client.transporter.request.bind(client.transporter);
    client.transporter.request = (options) =>
      request({
        ...options,
        ...(oauthEndpoint && { url: `${oauthEndpoint}/token` }),
        agent: (url: URL) => this.issuer.agentFor(url.protocol),
        retry: false,
        retryConfig: undefined,
      });
    return client;
  }
}

function parseError(body: string): { message?: string; errors?: { reason?: string }[] } {
  try {
    return JSON.parse(body).error ?? {};
  } catch {
    return {};
  }
}
