// Which -I a job gets, and which file GPFS is handed with it. mmapplypolicy acts by default, and even `defer` deletes.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { InputError } from '../../base/errors.js';
import type { Judgement } from '../../policy/only-lists.js';
import { asListPolicy, listPolicyPath, type Mode } from '../../site/policies.js';
import type { PolicyJob } from './job.js';
import { macrosOf } from './macros.js';

export interface ModeChoice {
  mode: Mode;
  notes: string[];
  /** What GPFS must read in place of the job's policy, for the mode to be safe: a shipped file, or this content. */
  replacement?: string | Buffer;
}

type Job = Pick<PolicyJob, 'policy' | 'action' | 'gpfs'>;

export async function modeFor(job: Job, hasGpfs: boolean): Promise<ModeChoice> {
  const { policy, action } = job;
  const macros = macrosOf(job.gpfs.options);
  const shipped = Object.keys(macros).length === 0 ? asListPolicy(policy) : undefined;
  if (shipped) {
    const replacement = listPolicyPath(shipped === 'list-path-dirplus');
    return { mode: action === 'test' ? 'test' : 'defer', notes: [], replacement };
  }
  // The built-in engine has no other way to read a policy, so its errors end the job.
  if (!hasGpfs) (await import('../../policy/policy.js')).readPolicy(policy, { macros });
  const { verdict, reason, effects, sealed, mayHideEffect } = await judge(job, macros);
  const names = effects.join(' and ');
  if (action === 'test')
    return { mode: 'test', notes: names ? [`${policy} calls ${names}, which GPFS may run even in a test.`] : [] };
  if (verdict === 'lists' || (verdict === 'unclear' && action === 'defer'))
    return { mode: 'defer', notes: [], replacement: sealed };
  if (action === 'yes') return { mode: 'yes', notes: [] };
  const finding = `${policy} may do more than list (${reason})`;
  if (action === 'defer')
    throw new InputError(`${finding}, and GPFS deletes even under -I defer. Give -I yes or -I test.`);
  if (mayHideEffect) throw untestable(policy, reason);
  const remedy = verdict === 'unclear' ? 'Give -I defer to write its lists' : 'Give -I yes to let it act';
  const notes = [`${finding}, so it is only tested${names && `, without its calls of ${names}`}. ${remedy}.`];
  return { mode: 'test', notes, replacement: sealed };
}

/** GPFS knows more of the language than we do. A policy that we cannot even expand may do anything. */
async function judge(
  { policy, action }: Job,
  macros: Record<string, string>,
): Promise<Partial<Judgement> & Pick<Judgement, 'effects'>> {
  const { judgePolicy } = await import('../../policy/only-lists.js');
  try {
    return judgePolicy(policy, { macros });
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    if (action === undefined) throw untestable(policy, error.message);
    return { verdict: 'acts', reason: '`ilm policy check` cannot read it', effects: [] };
  }
}

function untestable(policy: string, cause: string | undefined): InputError {
  return new InputError(
    `${policy} cannot be read, and may run a command or change files even in a test. Give -I test or -I yes to run it all the same.\n${cause}`,
  );
}

/** Gives `use` the path that mmapplypolicy must get with -P. A copy lies where only this user can change it. */
export async function withJudgedPolicy<T>(
  policy: string,
  { replacement = policy }: ModeChoice,
  use: (path: string) => Promise<T>,
): Promise<T> {
  if (typeof replacement === 'string') return use(replacement);
  const folder = mkdtempSync(join(tmpdir(), 'ilm-policy-'));
  try {
    const path = join(folder, basename(policy));
    writeFileSync(path, replacement, { mode: 0o400 });
    return await use(path);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
