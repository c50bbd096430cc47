// Calls `hook(name, args)` before each call of this thread that changes a file. Import it before the mover.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import koffi from 'koffi';

const CALLS = [
  'write',
  'writev',
  'fsync',
  'fdatasync',
  'chmod',
  'fchmod',
  'ftruncate',
  'fchown',
  'link',
  'rename',
  'unlink',
];
const NATIVE_CALLS = /setxattr|removexattr|fallocate|utimens|syncfs|renameat|linkat/;

export async function beforeEachWrite(hook) {
  let isInHook = false;
  function hooked(call, name) {
    const wrapper = function (...args) {
      const isOutput = args[0] === 1 || args[0] === 2;
      if (!isInHook && !isOutput) {
        isInHook = true;
        hook(name, args);
        isInHook = false;
      }
      return call.apply(this, args);
    };
    // promisify reads how to name a callback's results from a symbol.
    for (const symbol of Object.getOwnPropertySymbols(call)) wrapper[symbol] = call[symbol];
    return Object.assign(wrapper, { async: call.async && hooked(call.async, name) });
  }
  const hookAll = (owner, names) => {
    for (const name of names) owner[name] = hooked(owner[name], name);
  };

  const handle = await fs.promises.open(process.execPath);
  hookAll(Object.getPrototypeOf(handle), ['sync', 'datasync', 'truncate', 'write', 'writeFile']);
  await handle.close();
  hookAll(fs, [...CALLS, ...CALLS.map((name) => `${name}Sync`)]);
  hookAll(fs.promises, ['link', 'rename', 'unlink', 'mkdir']);
  syncBuiltinESMExports();

  const { load } = koffi;
  koffi.load = (name) => {
    const library = load(name);
    return { func: (text) => (NATIVE_CALLS.test(text) ? hooked(library.func(text), text) : library.func(text)) };
  };
}
