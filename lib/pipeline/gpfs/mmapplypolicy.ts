// The driver of GPFS's policy engine.
import { createWriteStream, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { finished } from 'node:stream/promises';
import { execa } from 'execa';
import { InputError } from '../../base/errors.js';
import { findAllocation } from '../../base/host/allocation.js';
import { endingWithUs, logTail } from '../../base/host/programs.js';
import { asListPolicy, type Mode } from '../../site/policies.js';
import { expandNodeList } from '../slurm/nodes.js';
import type { PolicyJob } from './job.js';

/** How to apply a job's policy. Each list goes to `<lists>/list.<name>`. */
export interface Application {
  job: PolicyJob;
  mode: Mode;
  lists: string;
  log: string;
  /** Whether this process is the job's own Slurm job, so that the allocation's nodes are ours. */
  isSlurmJob: boolean;
  echo?(line: string): void;
}

/** What an engine says that it did. */
export interface Tally {
  /** Entries that it could not read. */
  skipped: number;
  /** How many entries the LIST rules chose. Undefined if it printed no summary. */
  listed?: number;
}

const MIB = 2 ** 20;
const REMOTE_FLAG = '--allow-scan-on-remote';
const REMOTE_WORDS = /\bremote(?:ly)?\b|\b(?:belongs to|owned by|owning|home) (?:\w+ )?cluster\b/i;
const MAX_INODE_THREADS = 8;
/** It needs time to stop its helpers on other nodes. */
const STOP_MS = 25_000;

export async function runMmapplypolicy(program: string, application: Application, signal: AbortSignal): Promise<Tally> {
  const { job, lists, log } = application;
  const shared = mkdtempSync(join(job.gpfs.global_work_dir ?? lists, 'ilm-work-'));
  try {
    // Every node needs its local work directory, and /tmp is seldom large enough. The shared one exists on all.
    const local = job.gpfs.local_work_dir ?? join(shared, 'local');
    mkdirSync(local, { recursive: true });
    const args = [
      ...[job.view?.fileSystem ?? job.path, '-P', job.policy, '-I', application.mode, '-f', `${lists}/`],
      ...['-N', nodesOf(application).join(','), '-g', shared, '-s', local],
      ...sizingOptions(application),
      ...(job.view?.name ? ['-S', job.view.name] : []),
      ...(job.gpfs.options ?? []),
    ];
    let result = await runLogged(program, args, application, signal);
    const mayBeRemote = result.failure && result.speaksOfRemote && !signal.aborted && !args.includes(REMOTE_FLAG);
    // A policy that acts may have begun, and the flag is not documented, so that is for the site to decide.
    if (mayBeRemote && application.mode !== 'yes')
      result = await runLogged(program, [...args, REMOTE_FLAG], application, signal);
    const { tally, failure } = result;
    signal.throwIfAborted();
    const hint = mayBeRemote
      ? ` If another cluster owns the file system, scan it there${application.mode === 'yes' ? `, or add ${REMOTE_FLAG} to gpfs.options` : ', or with --no-gpfs'}.`
      : '';
    if (failure) throw new InputError(`mmapplypolicy ${failure}.${hint} ${logTail(log)}`);
    if (tally.listed === undefined) {
      throw new InputError(`mmapplypolicy ended without its summary, so it cannot have finished. ${logTail(log)}`);
    }
    return tally;
  } finally {
    rmSync(shared, { recursive: true, force: true, maxRetries: 3 });
  }
}

function nodesOf({ job, isSlurmJob }: Application): string[] {
  const named = (nodes: string[]): string[] => nodes.map((node) => node + (job.gpfs.node_suffix ?? ''));
  if (!isSlurmJob) return named([job.gpfs.node_suffix ? hostname().replace(/\..*/, '') : hostname()]);
  const nodes = expandNodeList(process.env.SLURM_JOB_NODELIST ?? '');
  if (nodes.length === 0) throw new InputError("The job's nodes are unknown, as SLURM_JOB_NODELIST is not set.");
  return named(nodes);
}

/** GPFS starts its helpers outside the job's cgroup, so only these options keep them within the allocation. */
function sizingOptions({ job, isSlurmJob }: Application): string[] {
  const { cores, memory } = (isSlurmJob && shareOfEachNode()) || findAllocation();
  // Each inode thread feeds a sort of its own, which takes another core and a buffer.
  const inodeThreads = Math.min(Math.ceil(cores / 2), MAX_INODE_THREADS);
  const buffer = memory && Math.max(Math.floor(memory / 2 / (inodeThreads + 1) / MIB), 16);
  return [
    ...['-n', String(cores), '-a', String(inodeThreads), '-m', String(cores)],
    ...(buffer ? ['--sort-buffer-size', `${buffer}M`] : []),
    ...(asListPolicy(job.policy) ? ['--choice-algorithm', 'fast'] : []),
  ];
}

/** The first node may have been given more than the job asked for, but every node has this. */
function shareOfEachNode(): { cores: number; memory?: number } | undefined {
  const cores = Number(process.env.SLURM_CPUS_PER_TASK);
  return cores > 0 ? { cores, memory: cores * Number(process.env.SLURM_MEM_PER_CPU) * MIB || undefined } : undefined;
}

async function runLogged(
  program: string,
  args: string[],
  { log, echo }: Application,
  cancelSignal: AbortSignal,
): Promise<{ tally: Tally; failure?: string; speaksOfRemote?: boolean }> {
  const file = createWriteStream(log, { flags: 'a' });
  const written = finished(file);
  // A full disk is thrown once the program has ended.
  written.catch(() => {});
  const record = (line: string): void => {
    file.write(`${line}\n`);
    echo?.(line);
  };
  record([program, ...args].join(' '));
  const options = { all: true, buffer: false, reject: false, stdin: 'ignore', forceKillAfterDelay: STOP_MS } as const;
  const child = execa(...endingWithUs(program, args), { ...options, cancelSignal, env: { LC_ALL: 'C' } });
  const tally: Tally = { skipped: 0 };
  let speaksOfRemote = false;
  const lines = createInterface({ input: child.all }).on('line', (line) => {
    record(line);
    readOutputLine(line, tally);
    speaksOfRemote ||= REMOTE_WORDS.test(line);
  });
  const closed = new Promise((resolve) => lines.once('close', resolve));
  const { failed, exitCode, signal, originalMessage } = await child;
  if (!failed) await closed;
  lines.removeAllListeners('line');
  file.end();
  await written;
  if (!failed) return { tally };
  if (signal) return { tally, failure: `was killed by ${signal}` };
  return {
    tally,
    speaksOfRemote,
    failure: exitCode ? `failed with status ${exitCode}` : `did not start: ${originalMessage}`,
  };
}

/** The wording differs between releases of GPFS, so this reads loosely. */
export function readOutputLine(line: string, tally: Tally): void {
  // The directory scan and the inode scan may both count the same entry.
  const skipped = /(\d+) '?skipped'? files/i.exec(line)?.[1];
  if (skipped) tally.skipped = Math.max(tally.skipped, Number(skipped));
  if (/Summary of Rule Applicability/i.test(line)) tally.listed ??= 0;
  const [, chosen, rule = ''] = /^\s*\d+\s+\d+\s+\d+\s+(\d+)\s+\d+\s+\d+\s+(RULE\b.*)/i.exec(line) ?? [];
  const clauses = rule.replace(/'[^']*'/g, '');
  if (chosen && /\bLIST\b/i.test(clauses) && !/\bEXCLUDE\b/i.test(clauses)) {
    tally.listed = (tally.listed ?? 0) + Number(chosen);
  }
}
