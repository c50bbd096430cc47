// A stand-in for mmapplypolicy. It refuses arguments that the real one would refuse or that would be unsafe, records the
// rest in `calls` beside its wrapper, and lists regular files. `fault` there makes it go wrong in one way.
import assert from 'node:assert';
import { appendFileSync, existsSync, lstatSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { snapshotToScan } from './gpfs-state.js';

const [home, given, ...all] = process.argv.slice(2);
const REMOTE_FLAG = '--allow-scan-on-remote';
const words = all.filter((word) => word !== REMOTE_FLAG);
const isFolder = (path) => statSync(path).isDirectory();
const isCount = (text) => /^[1-9]\d*$/.test(text);
const RULES = {
  '-P': (path) => statSync(path).isFile(),
  '-I': (mode) => ['yes', 'defer', 'test'].includes(mode),
  '-f': isFolder,
  '-g': isFolder,
  '-s': isFolder,
  '-N': (nodes) => /^[\w.-]+(,[\w.-]+)*$/.test(nodes) && !['all', 'mount'].includes(nodes),
  '-M': (macro) => /^\w+=/.test(macro),
  '-S': (name) => /^[\w.@-]+$/.test(name),
  '-n': isCount,
  '-a': isCount,
  '-m': isCount,
  '--sort-buffer-size': (size) => /^\d+[KMG%]$/.test(size),
  '--choice-algorithm': (name) => ['best', 'exact', 'fast'].includes(name),
  '--qos': (name) => ['maintenance', 'other'].includes(name),
};

const options = {};
for (let at = 0; at < words.length; at += 2) {
  const [name, value] = words.slice(at);
  assert((name === '-M' || !(name in options)) && RULES[name]?.(value), `bad option ${name} ${value}`);
  options[name] = name === '-M' ? [...(options[name] ?? []), value] : value;
}
for (const name of ['-P', '-I', '-f', '-N', '-g', '-s']) assert(name in options, `${name} is missing`);
if (all.includes(REMOTE_FLAG)) options[REMOTE_FLAG] = true;
const policyText = readFileSync(options['-P'], 'utf8');
appendFileSync(join(home, 'calls'), `${JSON.stringify({ target: given, ...options, policyText })}\n`);

const { target, snapshotId } = options['-S']
  ? snapshotToScan(home, given, options['-S'])
  : { target: given, snapshotId: 0 };
assert(isFolder(target), 'the target comes first');

const fault = existsSync(join(home, 'fault')) ? readFileSync(join(home, 'fault'), 'utf8') : '';
if (fault === 'silent') process.exit(0);
if (fault === 'error') {
  console.error('[E] Error while loading policy rules.');
  process.exit(1);
}
if (fault === 'remote' && !options[REMOTE_FLAG]) {
  console.error(
    'mmapplypolicy: File system fs belongs to cluster far. Command is not allowed for remote file systems.',
  );
  process.exit(1);
}
if (fault === 'hang') await new Promise(() => setInterval(() => {}, 1000));

const lines = readdirSync(target, { recursive: true }).flatMap((name) => {
  const stats = lstatSync(join(target, name));
  const modify = encodeURIComponent(`${stats.mtime.toISOString().slice(0, 23).replace('T', ' ')}000`);
  const path = encodeURIComponent(join(target, name)).replaceAll('%2F', '/');
  return stats.isFile()
    ? `${stats.ino} 7 ${snapshotId}  |size=${stats.size}|modify=${modify}|pool=system| -- ${path}\n`
    : [];
});
const text = { 'lost line': lines.slice(1).join(''), 'cut line': lines.join('').slice(0, -3) }[fault] ?? lines.join('');
if (options['-I'] === 'defer' && text) writeFileSync(join(options['-f'], 'list.gather-info'), text);
console.log(`[I] Directory entries scanned: 1.\r[I] Directory entries scanned: ${lines.length}.
[I] Directories scan: ${lines.length} files, 1 directories, 0 other objects, ${fault === 'skip' ? 3 : 0} 'skipped' files and/or errors.
[I] Inodes scan: ${lines.length} files, 1 directories, 0 other objects, 0 'skipped' files and/or errors.
[I] Summary of Rule Applicability and File Choices:
 Rule#\t Hit_Cnt\t KB_Hit\t Chosen\t KB_Chosen\t KB_Ill\tRule
     0\t ${lines.length}\t 8\t ${lines.length}\t 8\t 0\tRULE 'list-path' LIST 'gather-info' WEIGHT(.) SHOW(.)`);
