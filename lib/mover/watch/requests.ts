import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer, type Server } from 'node:net';
import { PROTOCOL } from './is-watched.js';
import { runFile } from './run-files.js';

const MOVERS_AT_ONCE = 4096;

/** Answers `isWatched` for one tree. The caller holds the tree's lock, so a socket that is there is a dead one. */
export async function serveRequests(root: Buffer, guard: (path: Buffer) => boolean): Promise<Server> {
  const path = runFile(root, 'sock');
  rmSync(path, { force: true });
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    const parts: Buffer[] = [];
    socket.on('data', (part) => parts.push(part)).on('error', () => socket.destroy());
    socket.on('end', () => {
      const request = Buffer.concat(parts);
      const isGuarded = server.listening && request[0] === PROTOCOL[0] && guard(request.subarray(1));
      socket.end(isGuarded ? PROTOCOL : '');
    });
    socket.unref();
  });
  await once(server.listen({ path, backlog: MOVERS_AT_ONCE }), 'listening');
  return server;
}
