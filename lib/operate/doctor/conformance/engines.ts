// The two policy engines, behind one call.
import { mkdtempSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { InputError } from '../../../base/errors.js';
import type { ByteString } from '../../../mover/hsm/bytes.js';
import { policyJob } from '../../../pipeline/gpfs/job.js';
import { runMmapplypolicy } from '../../../pipeline/gpfs/mmapplypolicy.js';
import { modeFor, withJudgedPolicy } from '../../../pipeline/gpfs/mode.js';
import { applyPolicy } from '../../../policy/apply.js';
import type { Context } from '../../../site/context.js';

export interface Lists {
  /** The lines of each list that left a file. */
  lines: Map<string, ByteString[]>;
  /** How many entries the engine's summary says that it listed. */
  listed?: number;
}

/** Runs the text of a list-only policy on a tree. Throws if the engine refuses it or fails. */
export type Engine = (policy: string, tree: string, options?: EngineOptions) => Promise<Lists>;

export interface EngineOptions {
  /** The values of `-M`. */
  macros?: Record<string, string>;
  /** GPFS gets the text as it is written, as under `-I test` and `-I yes`, so that its own m4 is tried. */
  isUnexpanded?: boolean;
}

/** So that a THRESHOLD needs no mmdf. */
const POOL_SIZES = { system: 2 ** 40 };

export interface Workplace {
  context: Context;
  /** Gets the policies and their lists. */
  work: string;
  signal: AbortSignal;
}

export function builtInEngine({ context, work, signal }: Workplace): Engine {
  return async (text, directory, { macros } = {}) => {
    const { policy, lists } = prepareRun(work, text);
    await applyPolicy(context, {
      directory,
      policy,
      mode: 'defer',
      prefix: `${lists}/`,
      macros,
      poolSizes: POOL_SIZES,
      signal,
    });
    return { lines: readLists(lists) };
  };
}

/** It is called just as a scan calls it, so that those flags and the reading of its output are tried too. */
export function gpfsEngine(program: string, { context, work, signal }: Workplace): Engine {
  return async (text, path, { macros = {}, isUnexpanded } = {}) => {
    const { policy, lists } = prepareRun(work, text);
    const job = policyJob(context, { id: 'conformance', device: 'conformance', path, policy });
    const definitions = Object.entries(macros).flatMap(([name, value]) => ['-M', `${name}=${value}`]);
    job.gpfs.options = [...(job.gpfs.options ?? []), ...definitions];
    const choice = await modeFor(job, true);
    const { mode } = choice;
    if (mode !== 'defer')
      throw new InputError('With gpfs.options, the policy might do more than list, so it was not run.');
    const application = { mode, lists, log: join(lists, 'log'), isSlurmJob: false };
    const run = (judged: string): ReturnType<typeof runMmapplypolicy> =>
      runMmapplypolicy(program, { ...application, job: { ...job, policy: judged } }, signal);
    const { listed } = await (isUnexpanded ? run(policy) : withJudgedPolicy(policy, choice, run));
    return { lines: readLists(lists), listed };
  };
}

function prepareRun(work: string, text: string): { policy: string; lists: string } {
  const lists = mkdtempSync(join(work, 'run-'));
  const policy = join(lists, 'policy');
  writeFileSync(policy, text);
  return { policy, lists };
}

function readLists(folder: string): Lists['lines'] {
  const names = readdirSync(folder).filter((name) => name.startsWith('list.'));
  const linesOf = (name: string): ByteString[] =>
    readFileSync(join(folder, name), 'latin1').split('\n').filter(Boolean);
  return new Map(names.map((name) => [name.slice('list.'.length), linesOf(name)]));
}
