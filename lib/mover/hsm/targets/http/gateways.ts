// Answers that come from a proxy or gateway on the way, and not from the storage service.
import type { ClientRequest, IncomingMessage } from 'node:http';
import { authorityOf, type HttpProxy } from './proxy.js';

const SERVICE_HEADER = /^x-(amz|amzn|ms|goog|guploader)-/;

/** Fails the request if the answer is not the service's. `relay` is the proxy that passes a plain request on. */
export function refuseForeignAnswers(request: ClientRequest, relay?: { proxy: HttpProxy; path: string }): void {
  request.prependOnceListener('response', (response: IncomingMessage) => {
    const error =
      relay && asksForLogin(response)
        ? refusal(relay.proxy, relay.path, response.statusCode ?? 0)
        : isWebPage(response) && away('a web page came in place of the answer of the storage service');
    if (!error) return;
    response.resume();
    // Azure's SDK listens for one error only, and the rest of the answer may bring another.
    request.on('error', () => {}).emit('error', error);
  });
}

/** It has no `statusCode`, or a proxy's 404 would be taken for the target's word that an object is missing. */
export function refusal(proxy: HttpProxy, path: string, status: number): Error {
  const message = `the proxy ${authorityOf(proxy)} answered HTTP ${status} when asked for ${path}`;
  if (status >= 500 || status === 408 || status === 429) return away(message);
  const remedy = [401, 407].includes(status) ? 'Check its user name and password' : 'Check what it allows';
  return Object.assign(new Error(`${message}. ${remedy}`), { code: 'ERR_PROXY_REFUSED' });
}

const away = (message: string): Error => Object.assign(new Error(message), { code: 'EHOSTUNREACH' });

/** Some proxies answer a wrong password with 401. No storage service asks for a Basic login. */
const asksForLogin = ({ statusCode, headers }: IncomingMessage): boolean =>
  statusCode === 407 || (statusCode === 401 && /^basic/i.test(headers['www-authenticate'] ?? ''));

/**
 * A maintenance page's 200 would pass for an object of the wrong size, an empty listing or a deletion. An object may be
 * a web page too, but then the service adds headers of its own.
 */
const isWebPage = ({ statusCode = 0, headers }: IncomingMessage): boolean =>
  statusCode < 300 &&
  /^text\/html/i.test(headers['content-type'] ?? '') &&
  !Object.keys(headers).some((name) => SERVICE_HEADER.test(name));
