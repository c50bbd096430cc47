// Calls the scripts of external pools and lists as mmapplypolicy does: EXEC VERB FILELIST OPTS.
import { existsSync } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { execa } from 'execa';
import { randomId } from '../../base/files.js';
import { packagePath } from '../../base/package.js';
import type { Context } from '../../site/context.js';
import type { ChosenFile } from '../plan/types.js';
import { fail } from '../source/diagnostic.js';
import { formatRecord, type Output } from './outputs.js';

export interface Script {
  command: string[];
  opts: string[];
  /** The built-in mover's script stands in for one that is not installed. */
  isBuiltIn: boolean;
}

export interface CallSettings {
  context: Context;
  /** A private folder for the lists. */
  folder: string;
  batchFiles: number;
  parallel: number;
  signal?: AbortSignal;
  onOutput?(line: string): void;
}

export interface Dispatch {
  calls: number;
  /** Files in calls that succeeded, in calls that failed, and in no call because an earlier one had failed. */
  done: number;
  failed: number;
  skipped: number;
  error?: string;
}

const REPLACED = ['mmpolicyExec-ngenea-hsm', 'mmpolicyExec-ilm'];

/** Quotes group words as in a shell, but nothing is expanded and no shell runs. */
function splitWords(text: string): string[] {
  const words = text.match(/(?:"[^"]*"|'[^']*'|\S)+/g) ?? [];
  return words.map((word) => word.replace(/"([^"]*)"|'([^']*)'/g, '$1$2'));
}

export function scriptOf({ external }: Output): Script | undefined {
  const exec = external?.exec?.text.trim();
  if (!exec) return undefined;
  const command = existsSync(exec) ? [exec] : splitWords(exec);
  const opts = splitWords(external?.opts?.text ?? '');
  const [program = '', ...args] = command;
  if (!REPLACED.includes(basename(program)) || existsSync(program)) return { command, opts, isBuiltIn: false };
  return { command: [process.execPath, packagePath('policies/mmpolicyExec-ilm'), ...args], opts, isBuiltIn: true };
}

/** Fails unless the script says that it can work on this file system. */
export async function testScript(
  output: Output,
  script: Script,
  directory: string,
  settings: CallSettings,
): Promise<void> {
  const failure = await callScript(script, 'TEST', directory, settings);
  const exec = output.external?.exec;
  if (!failure || !exec) return;
  fail(
    exec.at,
    `The script of '${output.name}' failed its TEST call: ${failure.cause}.`,
    'Nothing was done. Check EXEC and OPTS.',
    'script',
  );
}

/** After a failure no further call starts, as GPFS drops a node whose script fails. */
export async function dispatch(
  output: Output,
  script: Script,
  files: AsyncIterable<ChosenFile[]>,
  settings: CallSettings,
): Promise<Dispatch> {
  const result: Dispatch = { calls: 0, done: 0, failed: 0, skipped: 0 };
  const running = new Set<Promise<void>>();
  let isDropped = false;
  const send = async (batch: ChosenFile[]): Promise<void> => {
    result.calls++;
    const failure = await sendBatch(output, script, batch, settings);
    result[failure ? 'failed' : 'done'] += batch.length;
    result.error ??= failure?.cause;
    // The built-in mover exits 2 when it has done the rest of a batch, and can go on.
    isDropped ||= failure !== undefined && !(script.isBuiltIn && failure.exitCode === 2);
  };
  try {
    for await (const batch of inBatches(files, settings.batchFiles, output.batchKb)) {
      while (running.size >= settings.parallel) await Promise.race(running);
      settings.signal?.throwIfAborted();
      if (isDropped) result.skipped += batch.length;
      else {
        const call: Promise<void> = send(batch).finally(() => running.delete(call));
        running.add(call);
      }
    }
  } finally {
    await Promise.allSettled(running);
  }
  return result;
}

async function* inBatches(
  files: AsyncIterable<ChosenFile[]>,
  maxFiles: number,
  maxKb: number = Infinity,
): AsyncGenerator<ChosenFile[]> {
  let [batch, kb]: [ChosenFile[], number] = [[], 0];
  for await (const some of files) {
    for (const file of some) {
      const own = file.action === 'recall' ? Number(file.size) / 1024 : Number(file.kballoc);
      if (batch.length >= maxFiles || (batch.length > 0 && kb + own > maxKb)) {
        yield batch;
        [batch, kb] = [[], 0];
      }
      batch.push(file);
      kb += own;
    }
  }
  if (batch.length > 0) yield batch;
}

interface Failure {
  cause: string;
  exitCode?: number;
}

async function sendBatch(
  output: Output,
  script: Script,
  batch: ChosenFile[],
  settings: CallSettings,
): Promise<Failure | undefined> {
  const list = join(settings.folder, `${output.action}.${randomId()}`);
  // A list does not declare its escaping, and this one is the only kind that cannot be mistaken for another.
  const kept = script.isBuiltIn ? '' : output.kept;
  try {
    await writeFile(list, batch.map((file) => formatRecord(file, kept)).join(''), 'latin1');
    return await callScript(script, output.action.toUpperCase(), list, settings);
  } catch (error) {
    return { cause: (error as Error).message };
  } finally {
    await rm(list, { force: true });
  }
}

async function callScript(
  { command, opts }: Script,
  verb: string,
  subject: string,
  settings: CallSettings,
): Promise<Failure | undefined> {
  const [program = '', ...args] = command;
  const { data, configPath } = settings.context;
  const child = execa(program, [...args, verb, subject, ...opts], {
    env: { ILM_DATA: data, ...(configPath && { ILM_CONFIG: configPath }) },
    stdin: 'ignore',
    all: true,
    buffer: false,
    reject: false,
    cancelSignal: settings.signal,
  });
  for await (const line of child.iterable({ from: 'all' })) settings.onOutput?.(line);
  const { failed, exitCode, signal, code } = await child;
  if (!failed) return undefined;
  if (exitCode !== undefined) return { cause: `it exited with status ${exitCode}`, exitCode };
  const causes: Record<string, string> = {
    ENOENT: `${program} does not exist`,
    EACCES: `${program} is not executable`,
  };
  return { cause: signal ? `it was killed by ${signal}` : (causes[code ?? ''] ?? `it could not start (${code})`) };
}
