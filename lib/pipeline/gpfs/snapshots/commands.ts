// GPFS's commands for snapshots.
import { InputError } from '../../../base/errors.js';
import { callGpfs, type GpfsAnswer } from '../../../site/gpfs/commands.js';
import { parseGpfsTable } from '../../../site/gpfs/table.js';
import { isWithin } from '../../../site/grants.js';
import type { GpfsSettings } from '../../../site/sections/gpfs.js';

type Settings = GpfsSettings | undefined;

export interface SnapshotName {
  fileSystem: string;
  /** Undefined for a snapshot of the whole file system. */
  fileset?: string;
  name: string;
}

export interface ListedSnapshot extends SnapshotName {
  id?: string;
  status?: string;
}

/** Both wait for other snapshot commands and for restriping, and a deletion visits every inode. */
const CREATE_MS = 3_600_000;
const DELETE_MS = 12 * 3_600_000;

export function snapshotArguments({ fileSystem, fileset, name }: SnapshotName): string[] {
  return [fileSystem, name, ...(fileset ? ['-j', fileset] : [])];
}

export function createSnapshot(settings: Settings, snapshot: SnapshotName): Promise<GpfsAnswer> {
  return callGpfs(settings, 'mmcrsnapshot', snapshotArguments(snapshot), { timeoutMs: CREATE_MS });
}

export function isNameTaken({ codes, failure = '' }: GpfsAnswer): boolean {
  return codes.includes('6027-2601') || /already exists/i.test(failure);
}

export function deleteSnapshot(settings: Settings, snapshot: SnapshotName): Promise<GpfsAnswer> {
  return callGpfs(settings, 'mmdelsnapshot', snapshotArguments(snapshot), { timeoutMs: DELETE_MS });
}

export async function listSnapshots(settings: Settings, fileSystem: string): Promise<ListedSnapshot[]> {
  const { stdout, stderr, failure } = await callGpfs(settings, 'mmlssnapshot', [fileSystem, '-Y']);
  if (/^(?:GPFS: 6027-\d+ (?:\[.\] )?)?No snapshots/im.test(`${stdout}\n${stderr}`)) return [];
  if (failure) throw new InputError(failure);
  // Taking other words for "none" would leave a snapshot behind for good.
  if (stdout.trim() !== '' && !/^mmlssnapshot::HEADER:.*:directory:/m.test(stdout))
    throw new InputError(`\`mmlssnapshot ${fileSystem} -Y\` printed no table of snapshots: ${stdout.slice(0, 200)}`);
  return parseGpfsTable(stdout, 'mmlssnapshot').map(({ directory = '', fileset, snapID, status }) => ({
    fileSystem,
    fileset: fileset || undefined,
    name: directory,
    id: snapID,
    status,
  }));
}

/** What the folder is called in which a snapshot appears, if GPFS tells. The file system's and the filesets' can differ. */
export async function snapshotFolderName(
  settings: Settings,
  { fileSystem, fileset }: SnapshotName,
): Promise<string | undefined> {
  const { stdout } = await callGpfs(settings, 'mmsnapdir', [fileSystem, '-q']);
  const nameAfter = (start: string): string | undefined =>
    new RegExp(`^${start} directory for "[^"]*" is "([^"/]+)"`, 'im').exec(stdout)?.[1];
  return nameAfter(`${fileset ? 'Fileset' : 'Global'} snapshot`) ?? nameAfter('(?:\\w+ )?Snapshot');
}

/**
 * The independent fileset whose snapshot would show all of `path`. One that has another linked inside `path` would show
 * an empty folder there. At any doubt there is none, since a snapshot of the file system shows everything.
 */
export async function filesetHolding(
  settings: Settings,
  fileSystem: string,
  path: string,
): Promise<string | undefined> {
  const { stdout, failure } = await callGpfs(settings, 'mmlsfileset', [fileSystem, '-Y']);
  const linked = parseGpfsTable(stdout, 'mmlsfileset').filter((row) => row.path?.startsWith('/'));
  if (failure || linked.some(({ isInodeSpaceOwner = '' }) => !/^[01]$/.test(isInodeSpaceOwner))) return undefined;
  const junctions = linked.map((row) => ({
    ...row,
    junction: row.path as string,
    isOwner: row.isInodeSpaceOwner === '1',
  }));
  if (junctions.some(({ junction, isOwner }) => isOwner && junction !== path && isWithin(junction, path)))
    return undefined;
  const above = junctions.filter(({ junction, isOwner }) => isOwner && isWithin(path, junction));
  const nearest = above.sort((a, b) => a.junction.length - b.junction.length).at(-1)?.junction;
  const { filesetName, id } = linked.find((row) => row.path === nearest) ?? {};
  return id === '0' || filesetName === 'root' ? undefined : filesetName;
}
