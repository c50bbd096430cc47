import type { ClientRequest, IncomingMessage } from 'node:http';

const SERVICE_HEADER = /^x-(amz|amzn|ms|goog|guploader)-/;

/** An object may be a web page too, but then the service adds headers of its own. */
const isWebPage = ({ statusCode = 0, headers }: IncomingMessage): boolean =>
  statusCode < 300 &&
  /^text\/html/i.test(headers['content-type'] ?? '') &&
  !Object.keys(headers).some((name) => SERVICE_HEADER.test(name));

/**
 * Fails a request that a gateway or proxy answers with a page of its own, as during maintenance. Its 200 would pass for
 * an object of the wrong size, an empty listing or a deletion.
 */
export function refuseWebPages(request: ClientRequest): void {
  request.prependOnceListener('response', (response: IncomingMessage) => {
    if (!isWebPage(response)) return;
    response.resume();
    const error = new Error('a web page came in place of the answer of the storage service');
    request.emit('error', Object.assign(error, { code: 'EHOSTUNREACH' }));
  });
}
