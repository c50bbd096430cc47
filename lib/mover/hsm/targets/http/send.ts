import * as http from 'node:http';
import * as https from 'node:https';
import type { Readable } from 'node:stream';
import { PassingFault } from '../faults.js';
import type { Network } from './network.js';
import type { Address } from './proxy.js';

export interface HttpRequest {
  method: string;
  /** With its query, and already percent-encoded. */
  path: string;
  headers: Record<string, string>;
  body?: Buffer | Readable;
  signal?: AbortSignal;
}

/** Resolves to the response, whatever its status. The caller must consume its body. */
export function send(
  network: Network,
  { isTls, host, port }: Address,
  { method, path, headers, body, signal }: HttpRequest,
): Promise<http.IncomingMessage> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const agent = isTls ? network.httpsAgent : network.httpAgent;
    const request = (isTls ? https : http).request({ agent, host, port, method, path, headers }, resolve);
    request.on('error', reject);
    if (method === 'HEAD') keepConnection(request);
    if (signal) {
      // Node's own `signal` option costs more, and waits for a connection before it reports.
      const abort = (): void => {
        request.destroy(signal.reason);
        reject(signal.reason);
      };
      signal.addEventListener('abort', abort);
      request.once('close', () => signal.removeEventListener('abort', abort));
    }
    if (body === undefined || Buffer.isBuffer(body)) request.end(body);
    else body.pipe(request);
  });
}

/**
 * Node drops the connection after an answer to HEAD that states no length, although no body follows. Servers say 404 in
 * that way, so each file that is migrated would cost a new connection.
 */
function keepConnection(request: http.ClientRequest): void {
  request.on('response', ({ httpVersion, headers }) => {
    if (httpVersion === '1.1' && !/close/i.test(headers.connection ?? '')) request.shouldKeepAlive = true;
  });
}

/** A small body, at less cost than iterating over it. Node reports one that is cut short as an error. */
export function bodyOf(response: http.IncomingMessage): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    if (response.destroyed) return reject(response.errored ?? new PassingFault('the download ended early.'));
    const pieces: Buffer[] = [];
    response.on('data', (piece: Buffer) => pieces.push(piece));
    response.on('end', () => resolve(pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces)));
    response.on('error', reject);
  });
}
