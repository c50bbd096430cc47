import { existsSync, readdirSync } from 'node:fs';
import { connect } from 'node:net';
import { isRootsOwn, RUN_FOLDER, runFile } from './run-files.js';

/** A request is this byte, which is the protocol's version, and a path. The same byte comes back for yes. */
export const PROTOCOL: Buffer = Buffer.of(1);

const PATIENCE_MS = 60_000;

/**
 * Whether a running `ilm watch` guards this real, absolute path. The watcher marks a file before it says yes, so a
 * mover that asks first never leaves an unmarked stub. Only root gets a yes: a watcher recalls only root's stubs.
 */
export async function isWatched(path: Buffer): Promise<boolean> {
  if (process.geteuid?.() !== 0 || !isRootsOwn(RUN_FOLDER)) return false;
  if (!readdirSync(RUN_FOLDER).some((name) => name.endsWith('.sock'))) return false;
  for (let end = path.length; end >= 0; end = end > 0 ? path.lastIndexOf('/', end - 1) : -1) {
    const socket = runFile(path.subarray(0, Math.max(end, 1)), 'sock');
    if (existsSync(socket) && (await ask(socket, path))) return true;
  }
  return false;
}

function ask(address: string, path: Buffer): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(address);
    socket.setTimeout(PATIENCE_MS, () => socket.destroy());
    socket.on('data', (reply) => resolve(reply.equals(PROTOCOL)));
    // A killed watcher leaves a socket that nobody answers.
    socket.on('error', () => resolve(false)).on('close', () => resolve(false));
    socket.end(Buffer.concat([PROTOCOL, path]));
  });
}
