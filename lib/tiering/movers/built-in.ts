import { setMaxListeners } from 'node:events';
import { printableLines } from '../../base/text/names.js';
import { Mover, siteOptions } from '../../mover/hsm/mover.js';
import type { Context } from '../../site/context.js';
import type { FileMover, MoveOptions } from './file-mover.js';

const MAX_REMEMBERED = 1000;
/** Plans and the recall desk ask again, and meanwhile ask for the tapes of other files. */
const TAPE_WAIT_MS = 1000;
const warned = new Set<string>();

/** Every batch reads the configuration again, and would repeat the warnings about it. */
export function warnOnce(message: string): void {
  if (warned.has(message)) return;
  if (warned.size < MAX_REMEMBERED) warned.add(message);
  console.warn(`warning: ${printableLines(message)}`);
}

export function builtInMover({ data, site }: Context, options: MoveOptions): FileMover {
  const { configFile, endpoints, excludeEndpoints, defaultStubSize, forceStubSize } = options;
  const ofSite = siteOptions(site);
  const unwatchedStubs = options.unwatchedStubs || ofSite.unwatchedStubs;
  const log = { warn: warnOnce };
  const mover = new Mover({ ...ofSite, data, configFile, unwatchedStubs, endpoints, excludeEndpoints, log });
  return {
    name: 'built-in mover',
    session: mover.session,
    move(action, files, given = {}) {
      const batch = { ...given, triage: true };
      // Every file in flight listens.
      if (batch.signal) setMaxListeners(0, batch.signal);
      if (action === 'recall')
        return mover.recall(files, {
          ...batch,
          tapeWaitMs: TAPE_WAIT_MS,
          deleteRemote: options.keepRemote ? false : undefined,
        });
      if (action === 'premigrate') return mover.premigrate(files, batch);
      return mover.migrate(files, { ...batch, defaultStubSize, forceStubSize });
    },
    close: () => mover.close(),
  };
}
