import { join } from 'node:path';

/** What the keeper starts, and where commands find it. */
export interface ServerState {
  binary: string;
  host: string;
  port: number;
  /** Set if the web UI is on. */
  uiPort?: number;
}

export interface ServerFiles {
  folder: string;
  database: string;
  log: string;
  state: string;
  pid: string;
  /** Held by a command while it looks for the server or starts it. */
  startLock: string;
  /** Shared by all commands that use the server. The keeper stops the server once it can take this alone. */
  usersLock: string;
  /** Held by the keeper while it lives. */
  keeperLock: string;
}

export function serverFiles(data: string): ServerFiles {
  const folder = join(data, 'temporal');
  const locks = join(data, 'locks');
  return {
    folder,
    database: join(folder, 'temporal.db'),
    log: join(folder, 'server.log'),
    state: join(folder, 'server.json'),
    pid: join(folder, 'server.pid'),
    startLock: join(locks, 'temporal-start'),
    usersLock: join(locks, 'temporal-users'),
    keeperLock: join(locks, 'temporal-keeper'),
  };
}
