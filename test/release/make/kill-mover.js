// Loaded before the mover, to leave a stub as a crash would. KILL_AT is `before PHASE` or `after PHASE`, for the first
// record with that phase, or `mid write`, which lets half of a write land.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { CHECKOUT } from './neutral-place.js';

const [moment, phase] = process.env.KILL_AT.split(' ');
const die = () => process.kill(process.pid, 'SIGKILL');

// This is the release's own copy of koffi, which is the one that its mover calls.
const { default: koffi } = await import(`${CHECKOUT}/node_modules/koffi/index.js`);

function watching(setxattr) {
  return (...args) => {
    const isDue = args.some((arg) => Buffer.isBuffer(arg) && arg.includes(`"phase":"${phase}"`));
    if (isDue && moment === 'before') die();
    const result = setxattr(...args);
    if (isDue) die();
    return result;
  };
}

const { load } = koffi;
koffi.load = (name) => {
  const library = load(name);
  return { func: (text) => (/setxattr/.test(text) ? watching(library.func(text)) : library.func(text)) };
};

if (moment === 'mid') {
  fs.write = (fd, bytes, offset, length, position) => {
    fs.writeSync(fd, bytes, offset, length >> 1, position);
    die();
  };
  syncBuiltinESMExports();
}
