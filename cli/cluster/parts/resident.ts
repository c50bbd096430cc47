// What `worker` and `up` share.
import { type Command, Option } from 'commander';
import { findAllocation, limitsWithin } from '../../../lib/base/host/allocation.js';
import { parseSize } from '../../../lib/base/text/units.js';
import { planBudget } from '../../../lib/base/threads/budget.js';
import type { Context } from '../../../lib/site/context.js';
import { LOG_FORMATS, type LogFormat, type WorkerLog, workerLog } from '../../../workers/log.js';
import { type ListenAddress, parseListenAddress } from '../../../workers/monitor.js';
import type { Resident } from '../../../workers/resident.js';
import { type CommonFlags, flagValue, wholeNumber } from '../../shared/command.js';
import { interruptible } from '../../shared/signals.js';

export interface ResidentFlags extends CommonFlags {
  memory?: number;
  threads?: number;
  drain: number;
  logFormat?: LogFormat;
  metrics?: ListenAddress;
  takeOver?: boolean;
}

/** Within the minute of warning that a worker's job gets, and within systemd's default of 90 seconds. */
const DEFAULT_DRAIN_SECONDS = 50;

export function addResidentFlags(command: Command): Command {
  return command
    .option(
      '--memory <size>',
      "a memory cap (default: most of the Slurm job's or cgroup's limit, else half of the memory)",
      flagValue(parseSize),
    )
    .option(
      '--threads <n>',
      'threads to compute with (default: the cores of the Slurm job, cgroup or machine)',
      wholeNumber(1),
    )
    .option('--drain <seconds>', 'how long running work may go on after SIGTERM', wholeNumber(0), DEFAULT_DRAIN_SECONDS)
    .addOption(
      new Option('--log-format <format>', 'of the log on stderr (default: text, or json with --json)').choices(
        LOG_FORMATS,
      ),
    )
    .option(
      '--metrics <[host:]port>',
      'serve /metrics and /health, on loopback unless a host is given',
      flagValue(parseListenAddress),
    )
    .option('--take-over', "make the Temporal namespace this data directory's, though it was another's");
}

export function logOf({ logFormat, json }: ResidentFlags): WorkerLog {
  return workerLog(logFormat ?? (json ? 'json' : 'text'));
}

/** Serves until a signal comes. Stopping that way is a service's normal end, so it is no failure. */
export async function serve(
  context: Context,
  flags: ResidentFlags,
  resident: Pick<Resident, 'pools' | 'idleSeconds' | 'embedded' | 'onReady'>,
): Promise<void> {
  const allocation = findAllocation();
  const log = logOf(flags);
  const limits = limitsWithin(allocation, flags);
  const budget = planBudget(limits);
  const onReady: Resident['onReady'] = async (service, monitor) => {
    await resident.onReady(service, monitor);
    const size = { threads: budget.threads, memory: limits.memory, sizedFrom: allocation.source };
    log('info', 'Worker ready', { pools: resident.pools, temporal: service.address, ...size, monitor });
  };
  await interruptible(async (signal) => {
    const { serveResident } = await import('../../../workers/resident.js');
    await serveResident(
      context,
      {
        ...resident,
        budget,
        log,
        onReady,
        drainSeconds: flags.drain,
        metrics: flags.metrics,
        takeOver: flags.takeOver,
      },
      signal,
    );
    process.exitCode = 0;
  });
}
