import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { BareHttp } from '../../../../lib/mover/hsm/targets/bare-http.js';

/** `reply` plays a server's part for each request. Gives the client, and the sockets that it opened. */
async function serve(reply, timeoutMs = 60_000) {
  const sockets = [];
  const server = createServer((socket) => {
    sockets.push(socket.on('error', () => {}).on('data', () => reply(socket)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const client = new BareHttp(new URL(`http://127.0.0.1:${server.address().port}`), {
    timeoutMs,
    connectTimeoutMs: 60_000,
  });
  onTestFinished(() => {
    for (const each of [client, server]) each.close();
  });
  return { sockets, send: (method, more) => client.send({ method, path: '/b/k', headers: { host: 'h' }, ...more }) };
}

test.each([
  ['HEAD', 'HTTP/1.1 404 Not Found\r\nETag: "a"\r\n\r\n', 1],
  ['HEAD', 'HTTP/1.1 200 OK\r\nETag: "a"\r\nContent-Length: 9\r\n\r\n', 1],
  ['PUT', 'HTTP/1.1 200 OK\r\nETag: "a"\r\nContent-Length: 0\r\n\r\n', 1],
  ['PUT', 'HTTP/1.1 200 OK\r\nETag: "a"\r\nContent-Length: 0\r\nConnection: close\r\n\r\n', 2],
  ['DELETE', 'HTTP/1.1 204 No Content\r\nETag: "a"\r\n\r\n', 1],
  ['PUT', 'HTTP/1.1 403 Forbidden\r\nETag: "a"\r\nContent-Length: 9\r\n\r\n', 2],
  ['PUT', 'HTTP/1.1 100 Continue\r\nETag: "a"\r\nContent-Length: 0\r\n\r\n', 2],
  ['HEAD', 'HTTP/1.1 200 OK\r\nETag: "a"\r\n\r\nstray', 2],
])('two %s requests answered %j take %i connections', async (method, text, count) => {
  const { send, sockets } = await serve((socket) => socket.write(text));
  for (const _ of [1, 2])
    expect(await send(method)).toMatchObject({ statusCode: Number(text.slice(9, 12)), headers: { etag: '"a"' } });
  expect(sockets).toHaveLength(count);
});

test('a reply that is cut off, late or no longer wanted is an error', async () => {
  await expect((await serve((socket) => socket.end('HTTP/1.1 200 OK\r\n'))).send('PUT')).rejects.toMatchObject({
    code: 'ECONNRESET',
  });
  await expect((await serve(() => {}, 50)).send('PUT')).rejects.toMatchObject({ code: 'ETIMEDOUT' });
  const stop = new AbortController();
  await expect((await serve(() => stop.abort())).send('PUT', { signal: stop.signal })).rejects.toMatchObject({
    name: 'AbortError',
  });
});

test('a header cannot add a line', async () => {
  const { send } = await serve(() => {});
  expect(() => send('PUT', { headers: { a: 'b\r\nc: d' } })).toThrow('does not allow');
});
