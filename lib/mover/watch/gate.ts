import { closeSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import { packagePath } from '../../base/package.js';
import { type Access, allow, deny } from '../../base/posix/fanotify.js';
import type { Log } from './log.js';

export interface GateThreadData {
  group: number;
  /** Goes up before and after each read, so it is odd during one. */
  reads: Int32Array;
  isClosing: Int32Array;
  /** Set before `isClosing`, if the queue must be emptied first. */
  mustDrain: Int32Array;
  isSpare: boolean;
}

export type GateMessage = { access: Access } | { fault: string };

/** A program that waits at a marked file. `fd` is open on that file until `answer`, which must be called once. */
export interface Reader {
  fd: number;
  pid: number;
  answer(isAllowed: boolean): void;
}

interface Thread {
  reads: Int32Array;
  /** The value of `reads` at the last check. */
  seen: number;
  exit: Promise<unknown>;
}

// No access with a higher number is ever allowed, so a takeover need not look further.
const MAX_DESCRIPTOR = 65_536;
const MAX_THREADS = 128;
const CHECK_MS = 100;

const sharedNumber = (): Int32Array => new Int32Array(new SharedArrayBuffer(4));

/**
 * Refuses the accesses that a killed watcher had read and not answered. Answers go by descriptor number,
 * so one that was left would get the answer meant for a new access to another file.
 */
export function denyOrphans(group: number): number {
  let count = 0;
  for (let fd = 0; fd < MAX_DESCRIPTOR; fd++) while (deny(group, fd)) count++;
  return count;
}

/** Hands each access that is not a mover's to `onReader`. */
export class Gate {
  private readonly threads = new Set<Thread>();
  private readonly flags = { isClosing: sharedNumber(), mustDrain: sharedNumber() };
  private readonly timer: NodeJS.Timeout;

  constructor(
    private readonly group: number,
    private readonly log: Log,
    private readonly onReader: (reader: Reader) => void,
    private readonly onFailure: (error: unknown) => void,
  ) {
    this.addThread(false);
    this.timer = setInterval(() => this.keepOneFree(), CHECK_MS);
  }

  /** A read waits for any lease on its file, and the mover that holds the lease may itself be waiting at the gate. */
  private keepOneFree(): void {
    let stuck = 0;
    for (const thread of this.threads) {
      const reads = Atomics.load(thread.reads, 0);
      if (reads === thread.seen && reads & 1) stuck++;
      thread.seen = reads;
    }
    if (stuck === this.threads.size && stuck < MAX_THREADS) this.addThread(true);
  }

  private addThread(isSpare: boolean): void {
    const workerData: GateThreadData = { group: this.group, reads: sharedNumber(), ...this.flags, isSpare };
    const worker = new Worker(packagePath('dist/lib/mover/watch/gate-thread.js'), {
      workerData,
      trackUnmanagedFds: false,
    });
    const exit = new Promise((resolve) => worker.once('exit', resolve)).then(() => this.threads.delete(thread));
    const thread: Thread = { reads: workerData.reads, seen: 0, exit };
    this.threads.add(thread);
    worker.on('message', (message: GateMessage) => this.receive(message)).on('error', this.onFailure);
  }

  private receive(message: GateMessage): void {
    if ('fault' in message) {
      this.log('error', `An access could not be examined: ${message.fault}`);
      return;
    }
    const { fd, pid } = message.access;
    const answer = (isAllowed: boolean): void => {
      (isAllowed ? allow : deny)(this.group, fd);
      closeSync(fd);
    };
    if (fd < MAX_DESCRIPTOR) this.onReader({ fd, pid, answer });
    else answer(false);
  }

  /** What is left in the queue goes to the next watcher. If there is to be none, it must be drained. */
  async close(mustDrain: boolean): Promise<void> {
    clearInterval(this.timer);
    Atomics.store(this.flags.mustDrain, 0, Number(mustDrain));
    Atomics.store(this.flags.isClosing, 0, 1);
    await Promise.all([...this.threads].map(({ exit }) => exit));
  }
}
