import { spawnSync } from 'node:child_process';
import { accessSync, constants, fstatSync, statSync } from 'node:fs';
import { isAbsolute, join } from 'node:path';
import { unlessMissing } from '../errors.js';
import { readAt, withFile } from '../files.js';
import type { Pulse } from '../threads/task.js';

const TAIL_BYTES = 1500;
const TAIL_LINES = 12;
const BEAT_MS = 100;

export function pathFolders(): string[] {
  return (process.env.PATH ?? '').split(':').filter(isAbsolute);
}

export function findProgram(name: string, folders: string[] = pathFolders()): string | undefined {
  return folders.map((folder) => join(folder, name)).find(isProgram);
}

export function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** The command line on which a program gets SIGTERM if this process is killed. Without `setpriv` it runs on. */
export function endingWithUs(program: string, args: string[]): [string, string[]] {
  const setpriv = findProgram('setpriv');
  return setpriv && knowsDeathSignal(setpriv)
    ? [setpriv, ['--pdeathsig', 'TERM', '--', program, ...args]]
    : [program, args];
}

/** The option came with util-linux 2.33, and RHEL 8 has 2.32. */
const knowsDeathSignal = (setpriv: string): boolean =>
  spawnSync(setpriv, ['--pdeathsig', 'TERM', '--', 'true'], { stdio: 'ignore' }).status === 0;

/** The last lines of a log, few enough for an error message. */
export function logTail(path: string): string {
  const text = unlessMissing(() =>
    withFile(path, 'r', (fd) => {
      const tail = Buffer.alloc(TAIL_BYTES);
      return tail.toString('utf8', 0, readAt(fd, tail, Math.max(0, fstatSync(fd).size - TAIL_BYTES)));
    }),
  );
  const lines = (text ?? '').split(/[\r\n]+/).filter((line) => line.trim() !== '');
  if (lines.length === 0) return `Its log ${path} is empty or missing.`;
  return [`The end of ${path}:`, ...lines.slice(-TAIL_LINES)].join('\n  ');
}

/** For waiting on another program: the wait counts as a sign of life, and the signal fires if the work is cancelled. */
export async function whileBeating<T>(pulse: Pulse, use: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const controller = new AbortController();
  const timer = setInterval(() => {
    try {
      pulse.advance();
    } catch (error) {
      controller.abort(error);
    }
  }, BEAT_MS);
  try {
    return await use(controller.signal);
  } finally {
    clearInterval(timer);
  }
}
