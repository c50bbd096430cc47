import * as http from 'node:http';
import * as https from 'node:https';
import type { Readable } from 'node:stream';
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
