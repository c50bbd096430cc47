import { setMaxListeners } from 'node:events';
import { printableLines } from '../../base/text/names.js';
import { Mover } from '../../mover/hsm/mover.js';
import type { FileMover, MoveOptions } from './file-mover.js';

const MAX_REMEMBERED = 1000;
const warned = new Set<string>();

/** Every batch reads the configuration again, and would repeat the warnings about it. */
function warnOnce(message: string): void {
  if (warned.has(message)) return;
  if (warned.size < MAX_REMEMBERED) warned.add(message);
  console.warn(`warning: ${printableLines(message)}`);
}

export function builtInMover(options: MoveOptions): FileMover {
  const { configFile, unwatchedStubs, endpoints, excludeEndpoints, defaultStubSize, forceStubSize } = options;
  const log = { warn: warnOnce };
  const mover = new Mover({ configFile, unwatchedStubs, endpoints, excludeEndpoints, log });
  return {
    name: 'built-in mover',
    session: mover.session,
    move(action, files, batch = {}) {
      // Every file in flight listens.
      if (batch.signal) setMaxListeners(0, batch.signal);
      if (action === 'recall')
        return mover.recall(files, { ...batch, deleteRemote: options.keepRemote ? false : undefined });
      if (action === 'premigrate') return mover.premigrate(files, batch);
      return mover.migrate(files, { ...batch, defaultStubSize, forceStubSize });
    },
    close: () => mover.close(),
  };
}
