// Reads accesses, and lets movers through by itself: the main thread is a mover too, and may be the one that waits.
import { closeSync, fstatSync } from 'node:fs';
import { parentPort, workerData } from 'node:worker_threads';
import { describeError } from '../../base/errors.js';
import { type Access, allow, FAN, readAccesses, removeMark, waitForEvent } from '../../base/posix/fanotify.js';
import { isMoverAtWork } from '../hsm/stub/claims.js';
import type { GateMessage, GateThreadData } from './gate.js';
import { isStub } from './is-stub.js';

const { group, reads, isClosing, mustDrain, isSpare } = workerData as GateThreadData;
const WAIT_MS = 100;
const SPARE_IDLE_MS = 10_000;

const post = (message: GateMessage): void => parentPort?.postMessage(message);

function isFromMover({ fd, pid, isOpen }: Access): boolean {
  if (pid === process.pid) return true;
  try {
    if (!isMoverAtWork(pid, fstatSync(fd, { bigint: true }))) return false;
    // The mover may take a lease next, which an event for each of its own reads would break.
    if (isOpen && !isStub(fd)) removeMark(group, fd, FAN.PRE_ACCESS);
    return true;
  } catch (error) {
    post({ fault: describeError(error) });
    return false;
  }
}

function nextAccesses(): Access[] {
  Atomics.add(reads, 0, 1);
  try {
    return readAccesses(group);
  } catch (error) {
    post({ fault: describeError(error) });
    return [];
  } finally {
    Atomics.add(reads, 0, 1);
  }
}

function serveNext(): void {
  for (const access of nextAccesses()) {
    if (isFromMover(access)) {
      allow(group, access.fd);
      closeSync(access.fd);
    } else post({ access });
  }
}

for (let idleMs = 0; Atomics.load(isClosing, 0) === 0; ) {
  if (waitForEvent(group, WAIT_MS)) {
    idleMs = 0;
    serveNext();
  } else idleMs += WAIT_MS;
  if (isSpare && idleMs >= SPARE_IDLE_MS) break;
}
while (Atomics.load(mustDrain, 0) === 1 && waitForEvent(group, WAIT_MS)) serveNext();
