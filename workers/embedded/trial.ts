// Starts a server on a scratch database, to learn what a program needs without putting the real database at risk.
import { spawn } from 'node:child_process';
import { copyFileSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { InputError } from '../../lib/base/errors.js';
import { withFile } from '../../lib/base/files.js';
import { endingWithUs } from '../../lib/base/host/programs.js';
import { awaitServer, quietPort, type Start } from './ports.js';
import { readDatabase, type Schema } from './sqlite.js';
import { lastWordsOf, serverArguments, serverEnvironment } from './state.js';

interface Trial {
  start: Start;
  lastWords: string;
  database: string;
}

const PASSING_TROUBLE = /disk is full|no space|quota|I\/O|locked|in use|can't set|permission|too many open|memory/i;

/** The schema that the program makes for itself. */
export function schemaOf(binary: string): Promise<Schema> {
  return withTrial(binary, undefined, ({ start, lastWords, database }) => {
    const reading = start === 'serving' ? readDatabase(database) : undefined;
    if (reading && 'schema' in reading) return reading.schema;
    throw new InputError(`The embedded Temporal server did not start: ${lastWords}. Check ${binary} and ${tmpdir()}.`);
  });
}

/** Why the program cannot start on what the database holds, if it starts on an empty one and gives up on a copy. */
export async function objectionTo(binary: string, database: string): Promise<string | undefined> {
  const { start, lastWords } = await withTrial(binary, database, (trial) => trial);
  if (start !== 'ended' || !/error|panic/i.test(lastWords) || PASSING_TROUBLE.test(lastWords)) return undefined;
  return (await withTrial(binary, undefined, (trial) => trial.start)) === 'serving' ? causeIn(lastWords) : undefined;
}

/** The server names every part that it could not build, and the cause last. */
function causeIn(lastWords: string): string {
  return lastWords.split(': ').slice(-3).join(': ');
}

/** A TMPDIR that was inherited from another host, or from a job that has ended, must not lock a database away. */
function scratchFolder(): string {
  try {
    return mkdtempSync(join(tmpdir(), 'ilm-temporal-'));
  } catch {
    return mkdtempSync('/var/tmp/ilm-temporal-');
  }
}

async function withTrial<T>(binary: string, original: string | undefined, judge: (trial: Trial) => T): Promise<T> {
  const folder = scratchFolder();
  try {
    const database = join(folder, 'trial.db');
    const log = join(folder, 'trial.log');
    if (original) copyFileSync(original, database);
    const port = await quietPort();
    const server = withFile(log, 'w', (fd) =>
      spawn(...endingWithUs(binary, serverArguments(database, port)), {
        stdio: ['ignore', fd, fd],
        env: serverEnvironment(),
      }),
    );
    const ended = new Promise((resolve) => server.on('exit', resolve).on('error', resolve));
    const start = await awaitServer(port, () => server.exitCode === null && server.signalCode === null);
    server.kill('SIGKILL');
    await ended;
    return judge({ start, lastWords: lastWordsOf(readFileSync(log, 'utf8')), database });
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
