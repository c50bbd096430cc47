import { closeSync, readFileSync, readlinkSync, rmSync, writeFileSync } from 'node:fs';
import { execa } from 'execa';
import { describeError, errorCode, InputError } from '../../base/errors.js';
import { readJsonIfPresent, writeAtomically } from '../../base/files.js';
import { isHeld, tryLock } from '../../base/posix/lock.js';
import { copyDescriptor } from '../../base/posix/pidfd.js';
import { nameToText } from '../../base/text/names.js';
import type { Log } from './log.js';
import { runFile } from './run-files.js';

interface HolderRecord {
  version: 1;
  pid: number;
  /** Tells the holder from a later process with the same id. */
  started: string;
}

const GROUP_FD = 3;
const RETRY_MS = 1000;
// One small process that sleeps for good, and that only SIGKILL ends.
const SCRIPT = 'trap "" HUP INT QUIT TERM USR1 USR2 ALRM PIPE; while :; do kill -STOP $$; done';

/**
 * When the last descriptor of a fanotify group closes, the kernel drops its marks and lets every waiting reader in.
 * So a second process, in a session of its own, holds one. The next watcher takes the group over from it.
 */
export class Holder {
  private readonly path: string;
  /** Each holder shares a lock on it, which shows also where its process does not. */
  private readonly lockPath: string;
  private current: HolderRecord | undefined;
  private isKept = true;

  constructor(
    private readonly root: Buffer,
    private readonly log: Log,
  ) {
    this.path = runFile(root, 'holder');
    this.lockPath = runFile(root, 'held');
    this.current = readJsonIfPresent(this.path);
  }

  get pid(): number | undefined {
    return this.current?.pid;
  }

  /** The group that a killed watcher left behind. */
  inherit(): number | undefined {
    if (this.current && isAlive(this.current)) return copyGroup(this.current.pid);
    if (!isHeld(this.lockPath)) return undefined;
    // Beside a new group, the old one would keep every reader of a stub waiting for ever.
    throw new InputError(
      `The marks of a killed watcher of ${nameToText(this.root)} are kept by a process that cannot be seen from here. ` +
        'Start ilm watch in the container or PID namespace where that watcher ran, or kill its ilm-watch-holder.',
    );
  }

  /** Starts a holder in place of any earlier one, and again whenever it dies. */
  hold(group: number): void {
    const presence = tryLock(this.lockPath, 'shared');
    const child = execa('/bin/sh', ['-c', SCRIPT, 'ilm-watch-holder', nameToText(this.root)], {
      // execa passes on any descriptor, though its types know only the first ten.
      stdio: ['ignore', 'ignore', 'ignore', group as 3, presence ? (presence.fd as 4) : 'ignore'],
      detached: true,
      cleanup: false,
      reject: false,
      cwd: '/',
      extendEnv: false,
    });
    presence?.release();
    const { pid } = child;
    if (pid === undefined) throw new Error('/bin/sh could not be started, to hold the marks if the watcher is killed.');
    child.unref();
    const [earlier, record] = [this.current, { version: 1 as const, pid, started: startOf(pid) ?? '' }];
    try {
      // A holder that the next watcher could not take over from would keep readers waiting for ever.
      closeSync(copyGroup(pid));
      writeAtomically(this.path, JSON.stringify(record));
    } catch (error) {
      child.kill('SIGKILL');
      throw error;
    }
    this.current = record;
    spareFromOomKiller(pid);
    end(earlier);
    void child.then(() => this.replace(group));
  }

  private replace(group: number): void {
    if (!this.isKept) return;
    try {
      this.hold(group);
      this.log('warn', 'The holder of the marks was killed, and has been replaced', { holder: this.pid });
    } catch (error) {
      this.log('error', `The holder of the marks was killed, and could not be replaced: ${describeError(error)}`);
      setTimeout(() => this.replace(group), RETRY_MS).unref();
    }
  }

  release(): void {
    this.isKept = false;
    end(this.current);
    for (const path of [this.path, this.lockPath]) rmSync(path, { force: true });
  }
}

function copyGroup(pid: number): number {
  try {
    return copyDescriptor(pid, GROUP_FD);
  } catch (error) {
    if (!['EPERM', 'ENOSYS'].includes(errorCode(error) ?? '')) throw error;
    throw new InputError(
      `The marks cannot be taken from their holder (${describeError(error)}). ` +
        'Run on Linux 5.9 or later, with CAP_SYS_PTRACE, and with kernel.yama.ptrace_scope below 3.',
    );
  }
}

function startOf(pid: number): string | undefined {
  try {
    if (readlinkSync(`/proc/${pid}/fd/${GROUP_FD}`) !== 'anon_inode:[fanotify]') return undefined;
    return readFileSync(`/proc/${pid}/stat`, 'latin1').split(') ').at(-1)?.split(' ')[19];
  } catch (error) {
    if (['ENOENT', 'ESRCH'].includes(errorCode(error) ?? '')) return undefined;
    throw error;
  }
}

const isAlive = ({ pid, started }: HolderRecord): boolean => startOf(pid) === started;

function end(record: HolderRecord | undefined): void {
  if (record && isAlive(record)) process.kill(record.pid, 'SIGKILL');
}

function spareFromOomKiller(pid: number): void {
  try {
    writeFileSync(`/proc/${pid}/oom_score_adj`, '-1000');
  } catch {
    // It takes CAP_SYS_RESOURCE. A process this small is among the last to be chosen anyway.
  }
}
