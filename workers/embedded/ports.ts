import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode, InputError } from '../../lib/base/errors.js';

/** `slow` says nothing against the server or its database. */
export type Start = 'serving' | 'ended' | 'slow';

const POLL_MS = 10;
const GREETING_TIMEOUT_MS = 5000;
const START_TIMEOUT_MS = 120_000;

/** Ports that the kernel hands out could be taken by any connection before the server binds them. */
export function quietPort(): Promise<number> {
  return freePort(randomInt(20_000, 31_000)).catch(() => freePort());
}

export async function freePort(wanted: number = 0): Promise<number> {
  const server = createServer().listen(wanted, '127.0.0.1');
  await once(server, 'listening').catch((cause: unknown) => {
    const finding =
      errorCode(cause) === 'EADDRINUSE'
        ? 'is in use, perhaps by an `ilm up` with another data directory'
        : 'cannot be opened by this user';
    throw new InputError(`Port ${wanted} ${finding}. Choose another with --port.`, { cause });
  });
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

export async function awaitServer(port: number, isStarting: () => boolean): Promise<Start> {
  const deadline = Date.now() + START_TIMEOUT_MS;
  while (isStarting()) {
    if (await greets(port)) return 'serving';
    if (Date.now() > deadline) return 'slow';
    await sleep(POLL_MS);
  }
  return 'ended';
}

/** The dev server opens its port for a moment, to test it, before it makes its schema. One that serves speaks first. */
function greets(port: number): Promise<boolean> {
  const socket = connect({ port, host: '127.0.0.1', timeout: GREETING_TIMEOUT_MS });
  return new Promise<boolean>((resolve) => {
    socket.on('data', () => resolve(true));
    for (const event of ['error', 'close', 'timeout']) socket.on(event, () => resolve(false));
  }).finally(() => socket.destroy());
}
