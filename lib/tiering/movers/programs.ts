// Finds and runs Ngenea's commands.
import { execa } from 'execa';
import { findProgram, pathFolders } from '../../base/host/programs.js';
import type { FileState } from '../../mover/hsm/stub/record.js';

export type Programs = Record<(typeof NAMES)[number], string>;

export interface Call {
  isOk: boolean;
  stdout: string;
  stderr: string;
}

const NAMES = ['ngmigrate', 'ngrecall', 'ngls'] as const;
const NGENEA_BIN = '/opt/arcapix/bin';
const ANSWER_TIMEOUT_MS = 30_000;
const NUL = Buffer.alloc(1);
const STATES: Record<string, FileState> = { m: 'migrated', p: 'premigrated', '-': 'resident' };

/** For the names of one call. Linux always allows 128 KiB, which the flags and the environment share. */
export const MAX_ARGUMENT_BYTES: number = 96 << 10;

/** Ngenea's programs if they answer, or else why not. */
export async function findNgenea(
  bin?: string,
): Promise<{ programs?: Programs; trouble?: string; isInstalled: boolean }> {
  const folders = bin ? [bin] : [...pathFolders(), NGENEA_BIN];
  const [ngmigrate, ngrecall, ngls] = NAMES.map((name) => findProgram(name, folders));
  if (!(ngmigrate && ngrecall && ngls)) {
    const missing = NAMES.find((name) => !findProgram(name, folders));
    const trouble = `${missing} is not ${bin ? `in ${bin}` : `on PATH or in ${NGENEA_BIN}`}`;
    return { trouble, isInstalled: Boolean(ngmigrate ?? ngrecall) };
  }
  const { failed } = await execa(ngmigrate, ['--version'], {
    reject: false,
    stdio: 'ignore',
    timeout: ANSWER_TIMEOUT_MS,
  });
  if (failed) return { trouble: `\`${ngmigrate} --version\` fails`, isInstalled: true };
  return { programs: { ngmigrate, ngrecall, ngls }, isInstalled: true };
}

/**
 * Node passes only UTF-8 as arguments, so the names go through xargs. They are absolute, so none reads as a flag.
 * Nobody documents what a signal does to these commands, so they get a session of their own and always run to the end.
 */
export async function callWithPaths(program: string, flags: string[], paths: Buffer[]): Promise<Call> {
  const { failed, stdout, stderr, shortMessage } = await execa('xargs', ['-0', '-r', program, ...flags], {
    input: Buffer.concat(paths.flatMap((path) => [path, NUL])),
    detached: true,
    reject: false,
  });
  return { isOk: !failed, stdout: stdout ?? '', stderr: stderr || (shortMessage ?? '') };
}

/**
 * Each file's state, or undefined where ngls gives none. It sorts its lines and does not escape names, so it is asked
 * for states alone. A group that is not all in one state is halved.
 */
export async function readStates(ngls: string, paths: Buffer[]): Promise<(FileState | undefined)[]> {
  if (paths.length === 0) return [];
  const { stdout } = await callWithPaths(ngls, ['--output=%S'], paths);
  const letters = stdout.split('\n').flatMap((line) => /^\s*([mp-])\s*$/.exec(line)?.[1] ?? []);
  if (letters.length === paths.length && new Set(letters).size === 1) return letters.map((letter) => STATES[letter]);
  if (paths.length === 1 || letters.length === 0) return paths.map(() => undefined);
  const half = paths.length >> 1;
  return [...(await readStates(ngls, paths.slice(0, half))), ...(await readStates(ngls, paths.slice(half)))];
}
