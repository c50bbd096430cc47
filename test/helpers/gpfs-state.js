// The file system that the stand-ins for GPFS's commands share. It is kept in `state.json` beside their wrappers.
import assert from 'node:assert';
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

export const readState = (home) => JSON.parse(readFileSync(join(home, 'state.json'), 'utf8'));

export function writeState(home, state) {
  writeFileSync(join(home, `state.${process.pid}`), JSON.stringify(state));
  renameSync(join(home, `state.${process.pid}`), join(home, 'state.json'));
}

/** The directory that a snapshot shows. */
export const topOf = ({ mount, filesets }, fileset) => filesets.find(({ name }) => name === fileset)?.path ?? mount;

export function folderOf(state, { name, fileset }) {
  return join(topOf(state, fileset), fileset ? state.filesetFolder : state.globalFolder, name);
}

/** Under `-S`, mmapplypolicy takes the device for a snapshot of all of it, or a directory in the snapshot. */
export function snapshotToScan(home, given, name) {
  const state = readState(home);
  const holds = (snapshot) =>
    given === state.device ? !snapshot.fileset : `${given}/`.startsWith(`${folderOf(state, snapshot)}/`);
  const snapshot = state.snapshots.find((each) => each.name === name && each.status === 'Valid' && holds(each));
  assert(snapshot, `${given} is in no snapshot ${name}`);
  return { target: given === state.device ? folderOf(state, snapshot) : given, snapshotId: snapshot.id };
}
