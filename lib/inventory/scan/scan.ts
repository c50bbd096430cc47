import { constants, mkdirSync, realpathSync, renameSync, rmSync, writeSync } from 'node:fs';
import { dirname } from 'node:path';
import { InputError } from '../../base/errors.js';
import { randomId, syncPath, withFile } from '../../base/files.js';
import { type Executor, type Task, type TaskContext, task } from '../../base/threads/task.js';
import { park } from '../../base/walk/branch.js';
import { isWithin } from '../../site/grants.js';
import { addScanReport, type GpfsAttribute, type ScanReport } from '../../store/snapshot/scan-report.js';
import { packMember } from '../listing/members.js';
import { type HsmLookup, openHsmLookup } from './hsm-state.js';
import { ListingWriter } from './listing-writer.js';
import { type Part, type PartResult, type Visitor, walkPart } from './part.js';
import { TreeWalk, type WalkOptions } from './walk.js';

export interface ScanRequest extends WalkOptions {
  root: string;
  data: string;
  /** The listing, a gzip file. It appears when it is complete. */
  output: string;
  /** Where it grows until then, on the same file system. Its own folder by default. */
  draftFolder?: string;
  /** Whether files may be stubs of the built-in mover. */
  isTiered?: boolean;
  /** The attributes to leave empty. */
  unseen?: GpfsAttribute[];
}

interface Job {
  part: Part;
  draft: string;
  data: string;
  isTiered: boolean;
  unseen?: GpfsAttribute[];
}

/** Jobs start small, so that all threads soon have work. */
const FIRST_JOB_NAMES = 256;
const MAX_JOB_NAMES = 16_384;

/** Lists a tree on all threads. Progress counts entries. */
export async function scanTree(request: ScanRequest, executor: Executor): Promise<ScanReport> {
  const { output, isTiered = false, unseen } = request;
  const root = realpathSync(request.root);
  if (isWithin(root, realpathSync(request.data)))
    throw new InputError(`${root} lies in the data directory, which is never scanned. Choose another --data.`);
  const draft = `${request.draftFolder ?? dirname(output)}/.listing.${randomId()}.tmp`;
  // The threads hold no rows yet, so their memory is free.
  const walk = new TreeWalk(root, { ...request, memory: executor.threads * executor.memory });
  try {
    mkdirSync(dirname(output), { recursive: true });
    withFile(draft, 'wx', (fd) => append(fd, packMember(Buffer.alloc(0), 0)));
    await runJobs(walk, { draft, data: request.data, isTiered, unseen }, executor);
    const report = walk.finish();
    syncPath(draft);
    renameSync(draft, output);
    syncPath(dirname(output));
    return unseen ? { ...report, unseen } : report;
  } finally {
    walk.close();
    rmSync(draft, { force: true });
  }
}

async function runJobs(walk: TreeWalk, shared: Omit<Job, 'part'>, executor: Executor): Promise<void> {
  const running = new Set<Promise<void>>();
  try {
    for (let limit = FIRST_JOB_NAMES; ; limit = Math.min(2 * limit, MAX_JOB_NAMES)) {
      while (running.size < executor.threads) {
        const part = walk.take(limit, executor.threads);
        if (!part) break;
        const done = executor.run(scanJobTask, { ...shared, part }).then((result) => {
          running.delete(done);
          walk.give(part, result);
        });
        running.add(done);
      }
      if (running.size === 0) return;
      await Promise.race(running);
    }
  } finally {
    await Promise.allSettled(running);
  }
}

async function scanJob({ part, draft, data, isTiered, unseen }: Job, { pulse }: TaskContext): Promise<PartResult> {
  let open = part.branches;
  let hsm: HsmLookup | undefined;
  try {
    if (isTiered) hsm = await openHsmLookup(data);
    // Threads append whole members, each with one write. The file is not created here, in case the scan is over.
    return withFile(draft, constants.O_WRONLY | constants.O_APPEND, (fd) => {
      const { view } = part.rules;
      const writer = new ListingWriter((member) => append(fd, member), { unseen, view });
      const visit: Visitor = (directory, name, stat) => {
        const managed = hsm?.stateOf(directory, name, stat);
        // The root comes with its parent, which lies outside the view.
        if (view && directory.path.length < view.folder.length) {
          const slash = view.live.lastIndexOf('/');
          writer.add(view.live.slice(0, slash), Buffer.from(view.live.slice(slash + 1), 'latin1'), stat);
        } else writer.add(directory.path, name, stat, managed?.mode, managed?.state);
      };
      const result = walkPart(part, visit, (entries) => pulse.advance(entries));
      open = [...result.branches, ...result.bindMounts];
      writer.flush();
      if (hsm) addScanReport(result.report, hsm.report);
      return result;
    });
  } catch (error) {
    for (const branch of open) park(branch);
    throw error;
  } finally {
    hsm?.close();
  }
}

export const scanJobTask: Task<Job, PartResult> = task(import.meta.url, scanJob);

function append(fd: number, member: Buffer): void {
  // The rest of a short write could land after another thread's member.
  if (writeSync(fd, member) < member.length) throw Object.assign(new Error('short write'), { code: 'ENOSPC' });
}
