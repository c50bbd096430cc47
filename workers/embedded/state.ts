import { join } from 'node:path';

/** What the keeper starts, and where commands find it. */
export interface ServerState {
  binary: string;
  host: string;
  /** Whose 127.0.0.1 the port is on. Release 0.1.0 did not say. */
  network?: string;
  port: number;
  /** Set if the web UI is on. */
  uiPort?: number;
}

export interface ServerFiles {
  folder: string;
  database: string;
  /** Says which program the database is known to suit. */
  record: string;
  /** The server holds a lock on it, so that one which has outlived its keeper shows even where its process does not. */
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
    record: join(folder, 'database.json'),
    log: join(folder, 'server.log'),
    state: join(folder, 'server.json'),
    pid: join(folder, 'server.pid'),
    startLock: join(locks, 'temporal-start'),
    usersLock: join(locks, 'temporal-users'),
    keeperLock: join(locks, 'temporal-keeper'),
  };
}

export function serverEnvironment(): NodeJS.ProcessEnv {
  return { ...process.env, TEMPORAL_VERSION_CHECK_DISABLED: '1' };
}

export function serverArguments(database: string, port: number, uiPort?: number): string[] {
  const ui = uiPort ? ['--ui-port', String(uiPort), '--ui-disable-news-fetch'] : ['--headless'];
  const address = ['--ip', '127.0.0.1', '--port', String(port)];
  return ['server', 'start-dev', ...address, ...ui, '--db-filename', database, '--log-level', 'error'];
}

/** What a server's log says of why it ended. A panic is followed by its stack. */
export function lastWordsOf(log: string): string {
  const lines = log.trim().split('\n');
  return (lines.find((line) => line.startsWith('panic: ')) ?? lines.at(-1)) || 'it gave no reason';
}
