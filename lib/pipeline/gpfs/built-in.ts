// The built-in policy engine, in mmapplypolicy's place.
import { appendFileSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import { logTail, whileBeating } from '../../base/host/programs.js';
import { counted } from '../../base/text/units.js';
import { type Task, type TaskContext, task } from '../../base/threads/task.js';
import { loadContext } from '../../site/context.js';
import type { ScanReport } from '../../store/snapshot/scan-report.js';
import { exclusionOptions } from './job.js';
import { macrosOf } from './macros.js';
import type { Application } from './mmapplypolicy.js';

export interface BuiltInResult {
  report: ScanReport;
  /** What it found worth saying, such as a rule that it did not carry out. */
  notes: string[];
}

type Request = Omit<Application, 'echo'> & { limits: { memory: number; threads: number } };

async function applyBuiltIn(
  { job, mode, lists, log, limits }: Request,
  { pulse }: TaskContext,
): Promise<BuiltInResult> {
  const { applyPolicy } = await import('../../policy/apply.js');
  const context = await loadContext({ data: job.data, config: job.configPath });
  const record = (line: string): void => appendFileSync(log, `${line}\n`);
  let seen = 0;
  const onProgress = (entries: number): void => {
    pulse.advance(entries - seen);
    seen = entries;
  };
  const request = {
    directory: job.path,
    policy: job.policy,
    macros: macrosOf(job.gpfs.options),
    mode,
    ...exclusionOptions(job),
    prefix: `${lists}/`,
    limits: { ...limits, spillDir: lists },
  };
  record(`Applying ${job.policy} to ${job.path} with -I ${mode}`);
  const { rules, scripts, notes, scan } = await whileBeating(pulse, (signal) =>
    applyPolicy(context, { ...request, signal, onProgress, onOutput: record }),
  );
  for (const { name, action, matched, files } of rules)
    record(`RULE '${name}' (${action}) matched ${counted(matched.files, 'file')}, and chose ${files}.`);
  for (const { name, action, done } of scripts)
    record(`The script of ${name} did ${action} for ${counted(done, 'file')}.`);
  const broken = scripts.find(({ error }) => error);
  if (broken)
    throw new InputError(`The script of ${broken.name} failed to ${broken.action}: ${broken.error}. ${logTail(log)}`);
  return { report: scan, notes };
}

/** Its scan blocks, so it needs a thread. */
export const applyBuiltInTask: Task<Request, BuiltInResult> = task(import.meta.url, applyBuiltIn);
