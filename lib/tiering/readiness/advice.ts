// Words for what keeps the built-in mover from a file. A remedy names only what its reader can type.
import { printable } from '../../base/text/names.js';
import type { Lack } from './file-system.js';

export type Obstacle =
  | { kind: 'no target' | 'not owner' | 'immutable' | 'shared' }
  | { kind: 'unwatched'; canWatch: boolean }
  | { kind: 'file system'; lack: Lack }
  | { kind: 'target'; troubles: string[] };

export interface Advice {
  problem: string;
  remedy: string;
}

export interface Setting {
  /** The reader typed `ilm tier` or `ilm run --tier`. Anyone else has only the site file. */
  hasFlags: boolean;
  /** The device's directory. */
  tree: string;
  configFile: string;
}

const ONLY_COPY = 'use a policy that frees nothing, such as the shipped `premigrate`';
const IN_SITE_FILE = 'under [tiering] in the site file, and restart any worker that is running';

export function adviceOn(obstacle: Obstacle, setting: Setting): Advice {
  const tree = printable(setting.tree);
  switch (obstacle.kind) {
    case 'no target':
      return {
        problem: `No target takes the files in ${tree}.`,
        remedy: `Give a target in ${setting.configFile} a LocalFileRegex that matches them.`,
      };
    case 'target':
      return {
        problem: `Too few targets can be used: ${obstacle.troubles.join(' ')}`,
        remedy: `Repair that, or the settings in ${setting.configFile}. \`ilm doctor\` tries the targets again.`,
      };
    case 'not owner':
      return { problem: `The files in ${tree} belong to other users.`, remedy: 'Run ilm and its workers as root.' };
    case 'immutable':
      return {
        problem: `Files in ${tree} are immutable or append-only, so not even root can move them.`,
        remedy: 'Find them with `lsattr`, and exclude them in the policy or clear the flag with `chattr -ia`.',
      };
    case 'shared':
      return {
        problem: `${tree} is on a network file system, or one that is not known to be local, so another machine may have a file open while it is freed.`,
        remedy: `If this machine alone uses the tree, list it in single_machine_trees ${IN_SITE_FILE}. Otherwise ${ONLY_COPY}.`,
      };
    case 'unwatched':
      return {
        problem: `No \`ilm watch\` guards ${tree}, so root (a backup, say) would read zeros from its stubs.`,
        remedy: unwatchedRemedy(obstacle.canWatch, tree, setting.hasFlags),
      };
    case 'file system':
      return adviceOnLack(obstacle.lack, tree);
  }
}

function unwatchedRemedy(canWatch: boolean, tree: string, hasFlags: boolean): string {
  const consent = hasFlags ? 'add --unwatched-stubs to this command' : `set unwatched_stubs = true ${IN_SITE_FILE}`;
  const quoted = /^[\w./-]+$/.test(tree) ? tree : `'${tree.replaceAll("'", "'\\''")}'`;
  const asRoot = process.geteuid?.() === 0 ? '' : ', with both it and the tiering run as root';
  const watch = canWatch
    ? `Keep \`ilm watch ${quoted}\` running${asRoot}, or`
    : 'This file system cannot be watched, so';
  return `${watch} ${ONLY_COPY}. To accept the risk instead, ${consent}.`;
}

function adviceOnLack(lack: Lack, tree: string): Advice {
  const place = `The file system of ${tree}`;
  if (lack === 'write access') return { problem: `${place} is read-only.`, remedy: 'Mount it for writing.' };
  if (lack === 'privilege') {
    return {
      problem: `Root may not set trusted.* attributes in ${tree}, as happens in containers.`,
      remedy: "Grant it CAP_SYS_ADMIN, or run as the files' owner.",
    };
  }
  if (lack === 'extended attributes') {
    return {
      problem: `${place} has no extended attributes, in which a file's copies are recorded.`,
      remedy: 'Mount it with them, or tier a file system such as ext4 or XFS.',
    };
  }
  const cause = lack === 'holes' ? 'cannot punch holes' : 'grants no leases, which tell whether a file is open';
  return { problem: `${place} ${cause}, so it cannot hold stubs.`, remedy: `There, ${ONLY_COPY}.` };
}
