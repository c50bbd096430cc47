import { existsSync, realpathSync } from 'node:fs';
import { InputError, unlessMissing } from '../../base/errors.js';
import { readMounts } from '../../base/posix/mounts.js';
import { isWithin, toBuffer, toByteString } from './bytes.js';
import { fileSystemOf, magicOf } from './file-systems.js';

/**
 * Why content cannot be freed at this real path, which must exist, or undefined if it can.
 * A lease may see only this machine's opens, so on a shared file system the admin must state that there are no others.
 */
export function sharingRisk(path: Buffer, singleMachineTrees: readonly string[] = []): string | undefined {
  const blindness = leaseBlindness(path);
  if (blindness === undefined) return undefined;
  const trees = singleMachineTrees.flatMap((tree) => unlessMissing(() => realpathSync.native(tree, 'latin1')) ?? []);
  if (trees.some((tree) => isWithin(toByteString(path), tree))) return undefined;
  return (
    `${blindness} may have a file open unseen. Only premigrate there or, ` +
    'if the tree is used only through this mount on this machine, list the tree in single_machine_trees under [tiering].'
  );
}

/** Who could open a file at this path without breaking a lease on it, or undefined if nobody could. */
export function leaseBlindness(path: Buffer): string | undefined {
  const { name, isLocal, description } = fileSystemOf(magicOf(path));
  if (!isLocal) return `it is on ${description}, so another machine`;
  if (name !== 'overlayfs' || !isUpperInReach(path)) return undefined;
  return 'it is on an overlay, so a program that goes through the upper folder';
}

/** A container cannot reach the upper folder of its own root. A relative one cannot be looked for, and so counts. */
function isUpperInReach(path: Buffer): boolean {
  const above = readMounts().filter(({ point }) => point === '/' || isWithin(toByteString(path), point));
  const upper = above.sort((a, b) => a.point.length - b.point.length).at(-1)?.upper;
  return upper !== undefined && (!upper.startsWith('/') || existsSync(toBuffer(upper)));
}

export function requireOneMachine(site: { singleMachineTrees: readonly string[] }, path: Buffer): void {
  const risk = sharingRisk(path, site.singleMachineTrees);
  if (risk) throw new InputError(`no stub was made, because ${risk}`);
}
