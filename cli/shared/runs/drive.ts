// What every command that starts a workflow does around it.

import { spawn } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { withFile } from '../../../lib/base/files.js';
import { packagePath } from '../../../lib/base/package.js';
import { parseSize } from '../../../lib/base/text/units.js';
import { planBudget } from '../../../lib/base/threads/budget.js';
import { type Context, loadContext } from '../../../lib/site/context.js';
import { prepareDataDir } from '../../../lib/site/data-dir.js';
import type { WorkflowRequest } from '../../../workers/client.js';
import { withService } from '../../../workers/service.js';
import type { PoolName } from '../../../workflows/contracts.js';
import { type CommonFlags, flagValue, wholeNumber } from '../command.js';
import { note, print, printJson } from '../output.js';
import { interruptible } from '../signals.js';
import { unlessDiskFills } from './disk-guard.js';

export interface DriveFlags extends CommonFlags {
  memory?: number;
  threads?: number;
  workers?: boolean;
  detach?: boolean;
}

export function addWorkerFlags(command: Command, byDefault: string = 'unless others serve the queues'): Command {
  return command
    .option(
      '--memory <size>',
      'a cap for all that this command starts (default: half of the memory)',
      flagValue(parseSize),
    )
    .option('--threads <n>', 'threads to compute with (default: all cores)', wholeNumber(1))
    .option('--workers', `run workers in this process (default: ${byDefault})`)
    .option('--no-workers', 'leave the work to workers started elsewhere');
}

export function addDriveFlags(command: Command): Command {
  return addWorkerFlags(command).option('--detach', 'start the run and return');
}

/** The context of a command that writes to the data directory. */
export async function writableContext(flags: CommonFlags): Promise<Context> {
  const context = await loadContext(flags);
  return { ...context, data: await prepareDataDir(context.data) };
}

type Modules = [
  typeof import('../../../workers/client.js'),
  typeof import('../../../workers/all-in-one.js'),
  typeof import('../../../workers/namespace.js'),
  typeof import('./follow.js'),
];

const loadModules = (): Promise<Modules> =>
  Promise.all([
    import('../../../workers/client.js'),
    import('../../../workers/all-in-one.js'),
    import('../../../workers/namespace.js'),
    import('./follow.js'),
  ]);

/** Starts or resumes the workflow and waits for it. Gives undefined if the command detached or was interrupted. */
export async function drive<Result>(
  context: Context,
  flags: DriveFlags,
  request: WorkflowRequest,
  pools: PoolName[],
): Promise<{ result: Result; temporal: string } | undefined> {
  const local = { budget: planBudget(flags), pools, wanted: flags.workers };
  const outcome = await interruptible((signal) =>
    withService(context, { log: note, meanwhile: loadModules }, async (service) => {
      const [{ startOrJoin }, { hasResidentWorkers, withLocalWorkers }, namespace, { follow }] = await loadModules();
      const needsWorkers = flags.workers ?? !(await hasResidentWorkers(service));
      // Before the run is started, so that a refusal leaves none behind.
      if (needsWorkers) await namespace.claimNamespace(context, service);
      const mismatch = needsWorkers ? undefined : await namespace.namespaceMismatch(context, service);
      if (mismatch) note(`warning: ${mismatch.finding} Its workers do this work, so the results go there.`);
      const { handle, isNew } = await startOrJoin(service.client, request);
      if (!isNew) note(`Resuming ${request.id}`);
      if (flags.detach) return reportDetached(context, flags, request.id, needsWorkers);
      const wait = (): Promise<Result> =>
        service.embedded
          ? unlessDiskFills(context.data, signal, (stop) => follow<Result>(service.client, handle, stop))
          : follow<Result>(service.client, handle, signal);
      const result = await withLocalWorkers(context, service, local, async () =>
        pools.includes('hsm')
          ? (await import('../../tiering/parts/show-plan.js')).showingPlan(context, handle, flags, wait)
          : wait(),
      );
      return { result, temporal: service.name };
    }),
  );
  if (!outcome && !flags.detach)
    note(`Interrupted. The same command resumes the run, and \`ilm cancel ${request.id}\` drops it.`);
  return outcome;
}

/** Where nobody else would do the work, `ilm status --wait --workers` stays behind to do it. */
export function reportDetached(context: Context, flags: DriveFlags, id: string, needsWorkers: boolean): undefined {
  const log = needsWorkers ? leaveBehind(context, flags, id, ['status', id]) : undefined;
  if (flags.json) printJson({ id, log });
  else print(`Started ${id}. Follow it with \`ilm status ${id} --wait\`.${log ? ` Its log is ${log}.` : ''}`);
  return undefined;
}

/** Starts a command that waits, with workers of its own, and outlives this one. Gives the path of its log. */
export function leaveBehind(context: Context, flags: DriveFlags, name: string, command: string[]): string {
  const log = join(context.data, 'logs', `${name}.log`);
  const settings = { data: context.data, config: context.configPath, memory: flags.memory, threads: flags.threads };
  const options = Object.entries(settings).flatMap(([key, value]) =>
    value === undefined ? [] : [`--${key}=${value}`],
  );
  mkdirSync(join(context.data, 'logs'), { recursive: true });
  withFile(log, 'w', (fd) => {
    const args = [packagePath('bin/ilm.js'), ...command, '--wait', '--workers', ...options];
    spawn(process.execPath, args, { detached: true, stdio: ['ignore', fd, fd] }).unref();
  });
  return log;
}
