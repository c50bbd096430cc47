// Runs mmapplypolicy or the built-in policy engine, then checks and compresses the lists that it wrote.
import { createReadStream, mkdirSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { InputError } from '../../base/errors.js';
import { readAt, withFile } from '../../base/files.js';
import { logTail, whileBeating } from '../../base/host/programs.js';
import { counted } from '../../base/text/units.js';
import type { Executor } from '../../base/threads/task.js';
import { findMountFacts } from '../../inventory/scan/mount-facts.js';
import { addGap, emptyScanReport } from '../../store/snapshot/scan-report.js';
import { applyBuiltInTask, type BuiltInResult } from './built-in.js';
import { compressLines } from './compress.js';
import type { PolicyJob } from './job.js';
import { type Application, runMmapplypolicy } from './mmapplypolicy.js';
import { modeFor, withJudgedPolicy } from './mode.js';
import type { Applied, Draft, Placement } from './run-job.js';

/** Without `program`, the built-in engine applies the policy. */
export async function applyWithEngine(
  program: string | undefined,
  job: PolicyJob,
  draft: Draft,
  { slurmJob, echo }: Placement,
  executor: Executor,
): Promise<Applied> {
  const choice = await modeFor(job, program !== undefined);
  const { mode, notes } = choice;
  const [folder, log] = [join(draft.folder, 'lists'), join(draft.folder, 'policy.log')];
  const application: Application = { job, mode, lists: folder, log, isSlurmJob: slurmJob !== undefined };
  mkdirSync(folder);
  const done = await (program
    ? withJudgedPolicy(job.policy, choice, (policy) =>
        useGpfs(program, { ...application, job: { ...job, policy }, echo }, executor),
      )
    : useBuiltIn(application, executor, echo));
  const { lists, entries } = await compressLists(application, draft, executor);
  if (mode === 'defer' && entries < done.listed) {
    throw new InputError(
      `The policy chose ${counted(done.listed, 'entry', 'entries')}, but its lists hold only ${entries}. Check the free space in ${job.outdir}. ${logTail(log)}`,
    );
  }
  rmSync(folder, { recursive: true });
  const engine = program ? 'mmapplypolicy' : 'built-in policy engine';
  return { mode, engine, report: { ...done.report, entries }, notes: [...notes, ...done.notes], log, lists };
}

type EngineResult = BuiltInResult & { listed: number };

async function useGpfs(program: string, application: Application, { pulse }: Executor): Promise<EngineResult> {
  const { path } = application.job;
  const mount = findMountFacts(path);
  const { skipped, listed = 0 } = await whileBeating(pulse, (signal) => runMmapplypolicy(program, application, signal));
  const examples = skipped > 0 ? ['the entries that policy.log, beside raw/, shows as skipped'] : [];
  const report = { ...emptyScanReport(), unreadable: skipped, examples, mount };
  if (findMountFacts(path)?.point !== mount?.point) addGap(report, path, 'its mount changed during the scan');
  return { report, notes: [], listed };
}

async function useBuiltIn(
  application: Application,
  executor: Executor,
  echo?: Placement['echo'],
): Promise<EngineResult> {
  const limits = { threads: executor.threads, memory: executor.queryMemory };
  const result = await executor.run(applyBuiltInTask, { ...application, limits });
  echo?.(readFileSync(application.log, 'utf8').trimEnd());
  return { ...result, listed: 0 };
}

async function compressLists(
  { lists: folder, mode }: Application,
  draft: Draft,
  executor: Executor,
): Promise<{ lists: string[]; entries: number }> {
  const names = readdirSync(folder)
    .filter((name) => name.startsWith('list.'))
    .sort();
  const pathOf = (suffix: string): string => join(draft.folder, 'raw', `${draft.name}${suffix}.gz`);
  // When nothing matches, no file is written. An empty listing says the same to whatever reads it.
  if (names.length === 0 && mode === 'defer') {
    await compressLines([], { source: folder, pathOf: () => pathOf('') }, executor);
    return { lists: [pathOf('')], entries: 0 };
  }
  const result = { lists: [] as string[], entries: 0 };
  for (const name of names) {
    const [source, path] = [join(folder, name), pathOf(names.length > 1 ? `.${name.slice('list.'.length)}` : '')];
    requireWholeLines(source, name);
    const blocks = createReadStream(source, { highWaterMark: 1 << 20 });
    result.entries += (await compressLines(blocks, { source, pathOf: () => path }, executor)).lines;
    result.lists.push(path);
    rmSync(source);
  }
  return result;
}

function requireWholeLines(path: string, name: string): void {
  const [{ size }, last] = [statSync(path), Buffer.from('\n')];
  if (size > 0) withFile(path, 'r', (fd) => readAt(fd, last, size - 1));
  if (last[0] !== 10)
    throw new InputError(`The policy's ${name} is cut off in a line. Check the free space, and scan again.`);
}
