// Stand-ins for mmcrsnapshot, mmdelsnapshot, mmlssnapshot, mmsnapdir and mmlsfileset. Each takes only the arguments in
// IBM's manual that we have a source for. A snapshot is a tree of hard links, so inodes are the live ones.
import { appendFileSync, linkSync, mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { folderOf, readState, topOf, writeState } from './gpfs-state.js';

const [home, command, device, ...words] = process.argv.slice(2);
const state = readState(home);
const fault = state.faults[command];
appendFileSync(join(home, 'commands'), `${[command, device, ...words].join(' ')}\n`);

function fail(status, message) {
  console.error(message);
  process.exit(status);
}

function requireWords(pattern) {
  if (!pattern.test(words.join('\0'))) fail(1, `${command}: Incorrect option or operand: ${words.join(' ')}`);
}

function printTable(names, rows) {
  console.log(`${command}::HEADER:version:reserved:reserved:${names}:`);
  for (const row of rows)
    console.log(`${command}::0:1:::${row.map(encodeURIComponent).join(':').replaceAll('%20', ' ')}:`);
}

function namedSnapshot() {
  requireWords(/^\w[\w.-]*(?:\0-j\0\w[\w.-]*)?$/);
  const [name, , fileset] = words;
  if (fileset && !state.filesets.some((each) => each.name === fileset && each.isIndependent))
    fail(22, `Fileset ${fileset} is not an independent fileset.`);
  return { name, fileset, found: state.snapshots.find((each) => each.name === name && each.fileset === fileset) };
}

/** A fileset's snapshot shows an empty folder where another independent fileset is linked. */
function linkTree(from, to, isFileset) {
  mkdirSync(to, { recursive: true });
  for (const entry of readdirSync(from, { withFileTypes: true })) {
    const [source, target] = [join(from, entry.name), join(to, entry.name)];
    if ([state.globalFolder, state.filesetFolder].includes(entry.name)) continue;
    if (!entry.isDirectory()) linkSync(source, target);
    else if (isFileset && state.filesets.some((each) => each.isIndependent && each.path === source)) mkdirSync(target);
    else linkTree(source, target, isFileset);
  }
}

const COMMANDS = {
  mmcrsnapshot() {
    const { name, fileset, found } = namedSnapshot();
    if (!found) {
      const status = fault === 'invalid' ? 'Invalid' : 'Valid';
      const snapshot = { name, fileset, id: state.nextId++, status, isForeign: fault === 'clash' };
      linkTree(topOf(state, fileset), folderOf(state, snapshot), fileset !== undefined);
      state.snapshots.push(snapshot);
      if (fault === 'clash') delete state.faults[command];
      writeState(home, state);
    }
    if (found || fault === 'clash') fail(17, `GPFS: 6027-2601 Snapshot "${name}" already exists.`);
    if (fault === 'killed') process.kill(process.pid, 'SIGKILL');
    console.log(`Snapshot ${name} created with id ${state.nextId - 1}.`);
  },
  mmdelsnapshot() {
    const { name, found } = namedSnapshot();
    if (!found) fail(2, `GPFS: 6027-2683 File system ${device} does not contain a global snapshot ${name}`);
    rmSync(folderOf(state, found), { recursive: true, force: true });
    writeState(home, { ...state, snapshots: state.snapshots.filter((each) => each !== found) });
  },
  mmlssnapshot() {
    requireWords(/^(?:-s\0[\w.-]+\0)?-Y$/);
    const shown = state.snapshots.filter(({ name }) => words.length === 1 || name === words[1]);
    if (words.length > 1 && shown.length === 0) fail(2, `GPFS: 6027-2612 Snapshot "${words[1]}" does not exist.`);
    if (shown.length === 0) return console.log(`No snapshots in file system ${device}`);
    const created = 'Mon Mar  2 02:00:01 2026';
    printTable(
      'filesystemName:directory:snapID:status:created:quotas:data:metadata:fileset:snapType',
      shown.map(({ name, id, status, fileset = '' }) => [device, name, id, status, created, '', 0, 0, fileset, '']),
    );
  },
  mmsnapdir() {
    requireWords(/^-q$/);
    const rest = `directory for "${device}" is "${state.filesetFolder}" (root directory only)`;
    if (state.globalFolder === state.filesetFolder) return console.log(`Snapshot ${rest}`);
    console.log(`Fileset snapshot ${rest}`);
    console.log(`Global snapshot directory for "${device}" is "${state.globalFolder}" in root fileset`);
  },
  mmlsfileset() {
    requireWords(/^-Y$/);
    const all = [{ name: 'root', path: state.mount, isIndependent: true }, ...state.filesets];
    printTable(
      'filesystemName:filesetName:id:status:path:isInodeSpaceOwner',
      all.map(({ name, path, isIndependent }, id) => [device, name, id, 'Linked', path, isIndependent ? 1 : 0]),
    );
  },
};

if (device !== state.device) fail(1, `${command}: 6027-1388 File system ${device} is not known to the GPFS cluster.`);
if (fault === 'error') fail(16, 'Unable to quiesce all nodes; some processes are busy or holding required resources.');
COMMANDS[command]();
