import { readFileSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { InputError } from '../../lib/base/errors.js';
import { isHeld } from '../../lib/base/posix/lock.js';
import type { ServerFiles } from './state.js';

const POLL_MS = 40;
const EXIT_TIMEOUT_MS = 2000;

/** A keeper that was killed leaves its server behind, and a database must never have two. */
export async function stopOrphan(files: ServerFiles, host: string | undefined): Promise<void> {
  try {
    const pid = Number(readFileSync(files.pid, 'utf8'));
    // The command line shows whether the id is still that server's.
    while (readFileSync(`/proc/${pid}/cmdline`, 'utf8').split('\0').includes(files.database)) {
      process.kill(pid, 'SIGKILL');
      await sleep(POLL_MS);
    }
  } catch {
    // There is none that this process can see. The lock tells whether there is one at all.
  }
  const deadline = Date.now() + EXIT_TIMEOUT_MS;
  while (isHeld(files.log)) {
    if (Date.now() > deadline) {
      throw new InputError(
        `A Temporal server that was started on ${host ?? 'another host'} still has ${files.database} open, and cannot be stopped from here. ` +
          `Run the command where it was started, or end the process that ${files.pid} names there.`,
      );
    }
    await sleep(POLL_MS);
  }
  rmSync(files.pid, { force: true });
}
