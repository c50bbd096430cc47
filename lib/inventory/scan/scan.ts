import { accessSync, constants, mkdirSync, realpathSync, renameSync, rmSync, writeSync } from 'node:fs';
import { dirname } from 'node:path';
import { InputError } from '../../base/errors.js';
import { randomId, syncPath, withFile } from '../../base/files.js';
import { type Executor, type Task, type TaskContext, task } from '../../base/threads/task.js';
import { isWithin } from '../../site/grants.js';
import { addScanReport, emptyScanReport, type ScanReport } from '../../store/snapshot/scan-report.js';
import { packMember } from '../listing/members.js';
import { loadHsmLookup } from './hsm-state.js';
import { ListingWriter } from './listing-writer.js';
import { type Directory, findDirectory, type Visitor, visitRoot, Walker, type WalkOptions } from './walk.js';

export interface ScanRequest {
  root: string;
  withDirs: boolean;
  /** The data directory, which the scan leaves out. */
  data: string;
  /** The listing, a gzip file. It appears when it is complete. */
  output: string;
  /** Where it grows until then, on the same file system. Its own folder by default. */
  draftFolder?: string;
  /** Whether files may be stubs of the built-in mover. */
  isTiered?: boolean;
}

interface Job extends WalkOptions {
  directories: Directory[];
  limit: number;
  draft: string;
  isTiered: boolean;
  /** Set for the one job that lists the root itself. */
  root?: string;
}

type JobResult = { pending: Directory[]; report: ScanReport };

/** Jobs start small, so that all threads soon have work. */
const FIRST_JOB_NAMES = 256;
const MAX_JOB_NAMES = 16_384;
const MAX_JOB_DIRECTORIES = 1024;

/** Lists a tree on all threads. Progress counts entries. */
export async function scanTree(request: ScanRequest, executor: Executor): Promise<ScanReport> {
  const { withDirs, output, isTiered = false } = request;
  const [root, data] = [realpathSync(request.root), realpathSync(request.data)];
  const top = findDirectory(root);
  accessSync(root, constants.R_OK | constants.X_OK);
  if (isWithin(root, data))
    throw new InputError(`${root} lies in the data directory, which is never scanned. Choose another --data.`);
  mkdirSync(dirname(output), { recursive: true });
  const draft = `${request.draftFolder ?? dirname(output)}/.listing.${randomId()}.tmp`;
  try {
    withFile(draft, 'wx', (fd) => append(fd, packMember(Buffer.alloc(0), 0)));
    const job = { withDirs, skip: findDirectory(data), draft, isTiered };
    const report = await runJobs(
      { ...job, directories: [top], limit: FIRST_JOB_NAMES, root: withDirs ? root : undefined },
      executor,
    );
    syncPath(draft);
    renameSync(draft, output);
    syncPath(dirname(output));
    return report;
  } finally {
    rmSync(draft, { force: true });
  }
}

async function runJobs(first: Job, executor: Executor): Promise<ScanReport> {
  const report = emptyScanReport();
  const pending: Directory[] = [];
  const running = new Set<Promise<void>>();
  const start = (job: Job): void => {
    const done = executor.run(scanJobTask, job).then((result) => {
      running.delete(done);
      addScanReport(report, result.report);
      for (const directory of result.pending) pending.push(directory);
    });
    running.add(done);
  };
  try {
    start(first);
    for (let limit = first.limit; running.size > 0; limit = Math.min(2 * limit, MAX_JOB_NAMES)) {
      await Promise.race(running);
      while (pending.length > 0 && running.size < executor.threads) {
        const share = Math.min(Math.ceil(pending.length / executor.threads), MAX_JOB_DIRECTORIES);
        start({ ...first, root: undefined, directories: pending.splice(-share), limit });
      }
    }
    return report;
  } finally {
    await Promise.allSettled(running);
  }
}

async function scanJob(job: Job, { pulse }: TaskContext): Promise<JobResult> {
  const lookUp = await loadHsmLookup(job.isTiered);
  // Threads append whole members, each with one write. The file is not created here, in case the scan is over.
  return withFile(job.draft, constants.O_WRONLY | constants.O_APPEND, (fd) => {
    const writer = new ListingWriter((member) => append(fd, member));
    const visit: Visitor = (directory, name, stat) => {
      const hsm = lookUp?.(directory, name, stat);
      writer.add(directory, name, stat, hsm && (stat.mode & constants.S_IFMT) | hsm.mode, hsm?.state);
    };
    const walker = new Walker(job.directories, job, visit);
    walker.onProgress = (entries): void => pulse.advance(entries);
    if (job.root !== undefined) {
      visitRoot(job.root, visit);
      walker.report.entries++;
    }
    walker.walk(job.limit);
    writer.flush();
    return { pending: walker.pending, report: walker.report };
  });
}

export const scanJobTask: Task<Job, JobResult> = task(import.meta.url, scanJob);

function append(fd: number, member: Buffer): void {
  // The rest of a short write could land after another thread's member.
  if (writeSync(fd, member) < member.length) throw Object.assign(new Error('short write'), { code: 'ENOSPC' });
}
