import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { Secret } from '../../../../lib/mover/hsm/config/types.js';
import { Network } from '../../../../lib/mover/hsm/targets/http/network.js';
import { addressOf, proxyFor } from '../../../../lib/mover/hsm/targets/http/proxy.js';
import { send } from '../../../../lib/mover/hsm/targets/http/send.js';
import { listen } from '../../../helpers/network.js';

const chosen = (url, env, settings = {}) => proxyFor(addressOf(new URL(url)), settings, env)?.host;

test.each([
  ['https://s3.example.org', { HTTPS_PROXY: 'http://a:3128', HTTP_PROXY: 'http://b' }, {}, 'a'],
  ['http://s3.example.org', { HTTPS_PROXY: 'http://a:3128', HTTP_PROXY: 'b:80' }, {}, 'b'],
  ['https://s3.example.org', { https_proxy: '10.0.0.1:3128', HTTPS_PROXY: 'http://b' }, {}, '10.0.0.1'],
  ['https://s3.example.org', { https_proxy: '', HTTPS_PROXY: 'http://[::1]:1/' }, {}, '::1'],
  ['https://s3.example.org', { HTTP_PROXY: 'http://b' }, {}, undefined],
  ['https://s3.example.org', { HTTP_PROXY: 'http://b' }, { sharesHttpProxy: true }, 'b'],
  ['https://s3.example.org', { HTTPS_PROXY: 'http://a' }, { proxy: 'none' }, undefined],
  ['https://s3.example.org', { HTTPS_PROXY: 'http://a', NO_PROXY: '*' }, { proxy: new Secret('http://c') }, 'c'],
])('%s with %j and %j goes through %s', (url, env, settings, host) => {
  expect(chosen(url, env, settings)).toBe(host);
});

test.each([
  ['https://s3.example.org', ['*', 'example.org', '.example.org', '*.Example.org', 'a, s3.example.org:443'], true],
  ['https://s3.example.org', ['', 'ample.org', 'example.org:80', 'a.s3.example.org', '10.0.0.0/8'], false],
  ['https://10.1.2.3:9000', ['10.1.2.3', '10.0.0.0/8', '10.1.2.3:9000', 'https://10.1.2.3:9000'], true],
  ['https://10.1.2.3:9000', ['1.2.3', '10.2.0.0/16', '10.0.0.0/99', '10.0.0.0/', '::/0'], false],
  ['https://[fd00::1]', ['fd00::1', '[fd00::1]:443', 'fd00::/8'], true],
])('for %s, NO_PROXY of each of %j avoids the proxy: %s', (url, lists, isDirect) => {
  const avoids = (NO_PROXY) => chosen(url, { HTTPS_PROXY: 'http://a', NO_PROXY }) === undefined;
  expect(lists.filter((list) => avoids(list) !== isDirect)).toEqual([]);
});

test('a variable that names no HTTP proxy is refused, and not quoted', () => {
  expect(() => chosen('https://h', { HTTPS_PROXY: 'socks5://me:hush@a' })).toThrow(
    /^the variable HTTPS_PROXY (?!.*hush)/,
  );
});

test('the password of a proxy is percent-decoded', () => {
  const { headers } = proxyFor(addressOf(new URL('https://h')), {}, { HTTPS_PROXY: 'http://me:a%40b%@p' });
  expect(atob(headers['proxy-authorization'].slice('Basic '.length))).toBe('me:a@b%');
});

function networkWith(settings) {
  const network = new Network({ timeoutMs: 60_000, connectTimeoutMs: 60_000, proxy: 'none', ...settings });
  onTestFinished(() => network.close());
  return network;
}

const ask = (network, port, request = {}, isTls = false) =>
  send(network, { isTls, host: '127.0.0.1', port }, { method: 'GET', path: '/', headers: {}, ...request });

test('requests share a connection', async () => {
  const port = await listen(createServer((request, response) => response.end(String(request.socket.remotePort))));
  const network = networkWith();
  expect(await buffer(await ask(network, port))).toEqual(await buffer(await ask(network, port)));
});

test.each([
  ['keep-alive', 1],
  ['close', 2],
])('after a HEAD without a length and with Connection: %s, two requests have used %i', async (connection, count) => {
  const ports = new Set();
  const answer = ({ socket }, response) => {
    ports.add(socket.remotePort);
    response.writeHead(404, { connection }).end();
  };
  const port = await listen(createServer(answer));
  const network = networkWith();
  await buffer(await ask(network, port, { method: 'HEAD' }));
  await buffer(await ask(network, port, { method: 'HEAD' }));
  expect(ports.size).toBe(count);
});

test('a silent server, handshake or proxy, a stalled download and an unread upload all time out', async () => {
  const silent = await listen(
    createServer(() => {})
      .on('clientError', () => {})
      .on('connect', () => {}),
  );
  const stalling = await listen(createServer((_, response) => response.write('a start')));
  const network = networkWith({ timeoutMs: 40 });
  const proxied = networkWith({ timeoutMs: 40, proxy: new Secret(`http://127.0.0.1:${silent}`) });
  const results = await Promise.allSettled([
    ask(network, silent),
    ask(network, silent, {}, true),
    ask(proxied, silent, {}, true),
    ask(network, stalling).then(buffer),
    ask(network, silent, { method: 'PUT', body: Readable.from(Array(32).fill(Buffer.alloc(1 << 20))) }),
  ]);
  expect(results.map(({ reason }) => reason?.code)).toEqual(Array(5).fill('ETIMEDOUT'));
});

test('the time that our own disk takes to give or take the bytes does not count', async () => {
  const reply = Buffer.alloc(1 << 20);
  const port = await listen(createServer((request, response) => buffer(request).then(() => response.end(reply))));
  async function* slowly() {
    yield 'a';
    yield await sleep(250, 'b');
  }
  const response = await ask(networkWith({ timeoutMs: 100 }), port, { method: 'PUT', body: Readable.from(slowly()) });
  await sleep(250);
  expect(await buffer(response)).toHaveLength(reply.length);
});

test.each([
  [404, { code: 'ERR_PROXY_REFUSED' }],
  [503, { code: 'EHOSTUNREACH' }],
])("a proxy's %i is not taken for the answer of the target", async (status, expected) => {
  const port = await listen(createServer().on('connect', (_, socket) => socket.end(`HTTP/1.1 ${status} No\r\n\r\n`)));
  const network = networkWith({ proxy: new Secret(`http://127.0.0.1:${port}`) });
  const error = await ask(network, port, {}, true).catch((error) => error);
  expect([error, error.statusCode]).toMatchObject([expected, undefined]);
});
