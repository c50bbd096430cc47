// Runs GPFS's administration commands as the site file says.
import { InputError } from '../../base/errors.js';
import { findProgram, pathFolders } from '../../base/host/programs.js';
import type { GpfsSettings } from '../sections/gpfs.js';

const GPFS_BIN = '/usr/lpp/mmfs/bin';
const TIMEOUT_MS = 120_000;
const MAX_OUTPUT_BYTES = 500 * 2 ** 20;

export interface GpfsCall {
  timeoutMs?: number;
  signal?: AbortSignal;
}

export interface GpfsAnswer {
  stdout: string;
  stderr: string;
  /** A sentence that names the command and what went wrong. Undefined if it succeeded. */
  failure?: string;
  /** Undefined if it did not start, or was stopped. */
  exitCode?: number;
  /** GPFS's message numbers, such as `6027-2612`. Not every release prints them. */
  codes: string[];
}

export function findGpfsProgram({ bin }: GpfsSettings = {}, name: string): string | undefined {
  return findProgram(name, bin ? [bin] : [...pathFolders(), GPFS_BIN]);
}

export function describeMissing({ bin }: GpfsSettings = {}, name: string): string {
  return `${name} is not ${bin ? `in ${bin}` : `on PATH or in ${GPFS_BIN}`}. Name its folder as gpfs.bin in the site file`;
}

/** Throws only if `signal` fires. */
export async function callGpfs(
  settings: GpfsSettings | undefined,
  name: string,
  args: string[],
  { timeoutMs = TIMEOUT_MS, signal }: GpfsCall = {},
): Promise<GpfsAnswer> {
  const program = findGpfsProgram(settings, name);
  if (!program) return { stdout: '', stderr: '', codes: [], failure: `${describeMissing(settings, name)}.` };
  const isElevated = settings?.sudo === true && process.geteuid?.() !== 0;
  const { execa } = await import('execa');
  const child = execa(isElevated ? 'sudo' : program, isElevated ? ['-n', '--', program, ...args] : args, {
    env: { LC_ALL: 'C' },
    stdin: 'ignore',
    reject: false,
    timeout: timeoutMs,
    cancelSignal: signal,
    maxBuffer: MAX_OUTPUT_BYTES,
  });
  // These commands are scripts, whose children keep the pipes open after the script is killed.
  child.once('exit', () => {
    if (child.killed) for (const pipe of [child.stdout, child.stderr]) pipe.destroy();
  });
  const { stdout = '', stderr = '', failed, timedOut, exitCode, originalMessage, signal: killer } = await child;
  signal?.throwIfAborted();
  if (!failed) return { stdout, stderr, exitCode, codes: [] };
  const said = (stderr.trim() || stdout.trim().slice(-500))
    .split(/\s*\n\s*/)
    .slice(0, 4)
    .join(' ');
  let cause = `failed: ${said || originalMessage || (killer ? `it was killed by ${killer}` : `status ${exitCode}`)}`;
  if (timedOut) cause = `gave no answer in ${timeoutMs / 1000} seconds`;
  return {
    stdout,
    stderr,
    exitCode: timedOut ? undefined : exitCode,
    codes: `${stderr}\n${stdout}`.match(/\b6027-\d+/g) ?? [],
    failure: `\`${[name, ...args].join(' ')}\` ${cause.replace(/\.$/, '')}.`,
  };
}

/** What the command printed. Throws if it fails. */
export async function askGpfs(
  settings: GpfsSettings | undefined,
  name: string,
  args: string[],
  call?: GpfsCall,
): Promise<string> {
  const { stdout, failure } = await callGpfs(settings, name, args, call);
  if (failure) throw new InputError(failure);
  return stdout;
}
