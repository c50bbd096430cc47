// Runs one action of the built mover, and kills itself just before its Nth change to any file.
// A write is torn: half of it lands first. If it lives, it prints how many steps there were.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import koffi from 'koffi';

const { configFile, path, action, options, killAt, uid } = JSON.parse(process.argv[2]);
const { writeSync } = fs;
let steps = 0;

function counting(call, name) {
  const counted = function (...args) {
    if (++steps !== killAt) return call.apply(this, args);
    if (name === 'write' || name === 'writeSync') writeSync(args[0], args[1], args[2], args[3] >> 1, args[4]);
    process.kill(process.pid, 'SIGKILL');
  };
  // promisify reads how to name a callback's results from a symbol.
  for (const symbol of Object.getOwnPropertySymbols(call)) counted[symbol] = call[symbol];
  return Object.assign(counted, { async: call.async && counting(call.async) });
}

function watch(owner, names) {
  for (const name of names) owner[name] = counting(owner[name], name);
}

const handle = await fs.promises.open(process.execPath);
watch(Object.getPrototypeOf(handle), ['sync', 'truncate', 'writeFile']);
await handle.close();
watch(fs, ['write', 'writeSync', 'fsync']);
watch(fs, ['chmodSync', 'fchmodSync', 'ftruncateSync', 'fchownSync', 'linkSync', 'renameSync']);
watch(fs.promises, ['link', 'rename', 'unlink', 'mkdir']);
syncBuiltinESMExports();

const { load } = koffi;
koffi.load = (name) => {
  const library = load(name);
  const changes = /setxattr|removexattr|fallocate|utimens/;
  return { func: (text) => (changes.test(text) ? counting(library.func(text)) : library.func(text)) };
};

const { Mover } = await import('../../../../dist/lib/mover/hsm/mover.js');
await import('../../../../dist/lib/mover/hsm/targets/fs.js');
if (uid !== undefined) {
  process.setgid(uid);
  process.setuid(uid);
}
const mover = new Mover({ configFile, unwatchedStubs: true, log: { warn() {} } });
const [{ status, reason }] = await mover[action]([Buffer.from(path)], options);
console.log(JSON.stringify({ status, reason, steps }));
