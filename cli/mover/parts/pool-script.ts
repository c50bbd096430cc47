import { lstatSync, unlinkSync } from 'node:fs';
import { Command } from 'commander';
import { describeError, InputError } from '../../../lib/base/errors.js';
import { inside, withPinned } from '../../../lib/base/posix/pin.js';
import { nameToText, printable } from '../../../lib/base/text/names.js';
import { baseName, parentOf } from '../../../lib/mover/hsm/bytes.js';
import { readPolicyList } from '../../../lib/mover/hsm/file-lists.js';
import type { FileRequest, Mover } from '../../../lib/mover/hsm/mover.js';
import { checkExpected } from '../../../lib/mover/hsm/outcome.js';
import { CONDITIONS, summarize } from '../../../lib/mover/hsm/scan-state.js';
import { pathOf, runBatch } from '../../../lib/mover/hsm/session.js';
import { note, print } from '../../shared/output.js';
import { addMoverFlags, addTransferFlags, type FileFlags, withMover } from './flags.js';
import { inBatches, type Progress, runMover } from './run.js';

interface Flags extends FileFlags {
  premigrate?: boolean;
  deleteRemote?: boolean;
}

type Action = (mover: Mover, batch: FileRequest[], flags: Flags, progress: Progress) => Promise<unknown>;

const ACTIONS: Record<string, Action> = {
  MIGRATE: (mover, batch, { premigrate, defaultStubSize, forceStubSize }, progress) =>
    mover.migrate(batch, { ...progress, defaultStubSize, forceStubSize: premigrate ? -1 : forceStubSize }),
  PREMIGRATE: (mover, batch, _, progress) => mover.premigrate(batch, progress),
  RECALL: (mover, batch, { deleteRemote }, progress) => mover.recall(batch, { ...progress, deleteRemote }),
  PURGE: (_, batch, __, progress) => purge(batch, progress),
};

/** The program behind an EXTERNAL POOL rule: `mmpolicyExec-ilm VERB LIST [OPTS]`. */
export async function main([verb = '', subject, ...opts]: string[]): Promise<void> {
  try {
    const action = ACTIONS[verb];
    if (subject === undefined || !(Object.hasOwn(ACTIONS, verb) || verb === 'TEST' || verb === 'LIST')) {
      throw new InputError('Usage: mmpolicyExec-ilm TEST|LIST|MIGRATE|PREMIGRATE|RECALL|PURGE FILE [OPTS]');
    }
    const flags = parseOpts(opts);
    if (action) {
      await runMover(flags, (mover, progress) =>
        inBatches(readPolicyList(subject), progress, (batch) => action(mover, batch, flags, progress)),
      );
    } else if (verb === 'LIST') {
      for await (const request of readPolicyList(subject)) print(printable(nameToText(pathOf(request))));
    } else {
      // TEST asks whether this node can do the work, and names the file system instead of a list.
      await withMover(flags, async () => lstatSync(subject));
    }
  } catch (error) {
    note(`error: ${describeError(error)}`);
    process.exitCode = 1;
  }
}

/** One OPTS serves every verb of its pool, so it may hold flags of both commands. It may arrive as a single word. */
function parseOpts(opts: string[]): Flags {
  const whole = opts.length === 1 ? opts[0] : undefined;
  const words = whole
    ?.match(/(?:[^\s"']|"[^"]*"|'[^']*')+/g)
    ?.map((word) => word.replace(/"([^"]*)"|'([^']*)'/g, '$1$2'));
  const args = (words ?? opts).filter((word) => word.trim() !== '');
  const flags = addTransferFlags(addMoverFlags(new Command('mmpolicyExec-ilm')))
    .option('-p, --premigrate')
    .option('--delete-remote')
    .option('--no-delete-remote')
    .option('--config <file>')
    .parse(args, { from: 'user' })
    .opts<Flags>();
  return args.includes('--no-delete-remote') ? { ...flags, deleteRemote: false } : flags;
}

/** Removes the local file. Its object stays, as an orphan, until a person deletes it: it is the last copy. */
function purge(batch: FileRequest[], progress: Progress): Promise<unknown> {
  return runBatch(batch, 1, progress, (path, expected) =>
    withPinned(parentOf(path), (parent) => {
      const file = inside(parent, baseName(path));
      const stat = lstatSync(file, { bigint: true, throwIfNoEntry: false });
      if (stat === undefined) return { status: 'unchanged', bytes: 0 };
      checkExpected(stat, expected);
      const summary = summarize(file, 0);
      if (summary === undefined || summary.isOwners)
        throw new InputError('it has no copy in this pool, so it was not purged.');
      if (summary.condition) throw new InputError(`it was not purged: ${CONDITIONS[summary.condition]}.`);
      unlinkSync(file);
      return { status: 'done', bytes: Number(stat.size) };
    }),
  );
}
