import { InputError } from '../../base/errors.js';
import type { Outcome } from '../../mover/hsm/outcome.js';
import type { Context } from '../../site/context.js';
import { withMover } from '../movers/choose.js';
import { configFiles } from '../movers/pool-options.js';
import type { Priority } from './request.js';

/**
 * Recalls with the site's master file. A policy may have migrated a file with another, so those get their turn at
 * what fails. `onOutcome` hears of each file once: of a success at once, and of a failure when nothing is left to try.
 */
export async function recallFiles(
  context: Context,
  paths: Buffer[],
  { signal, priority }: { signal: AbortSignal; priority: Priority },
  onOutcome: (outcome: Outcome, mover: string) => void,
): Promise<void> {
  const failures = new Map<Buffer, [Outcome, string]>();
  let left = paths;
  for (const configFile of configFiles(context)) {
    if (left.length === 0) break;
    const hear = (outcome: Outcome, mover: string): void => {
      // A target in trouble knows the file, so its word outranks that of a configuration which does not.
      const earlier = outcome.trouble ? undefined : failures.get(outcome.path);
      if (outcome.status === 'failed') failures.set(outcome.path, earlier ?? [outcome, mover]);
      else if (outcome.cause === 'cancelled') failures.delete(outcome.path);
      else {
        failures.delete(outcome.path);
        onOutcome(outcome, mover);
      }
    };
    try {
      await withMover(context, { configFile }, (mover) =>
        mover.move('recall', left, { signal, priority, onOutcome: (outcome) => hear(outcome, mover.name) }),
      );
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      for (const path of left) hear({ path, status: 'failed', bytes: 0, reason: error.message }, 'none');
    }
    left = [...failures.keys()];
  }
  for (const [outcome, mover] of failures.values()) onOutcome(outcome, mover);
}
