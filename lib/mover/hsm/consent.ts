import { realpathSync } from 'node:fs';
import { InputError, unlessMissing } from '../../base/errors.js';
import { isWithin, toByteString } from './bytes.js';
import { fileSystemOf, magicOf } from './file-systems.js';

/**
 * Why content cannot be freed at this real path, which must exist, or undefined if it can.
 * A lease may see only this machine's opens, so on a shared file system the admin must state that there are no others.
 */
export function sharingRisk(path: Buffer, singleMachineTrees: readonly string[] = []): string | undefined {
  const { isLocal, description } = fileSystemOf(magicOf(path));
  if (isLocal) return undefined;
  const trees = singleMachineTrees.flatMap((tree) => unlessMissing(() => realpathSync.native(tree, 'latin1')) ?? []);
  if (trees.some((tree) => isWithin(toByteString(path), tree))) return undefined;
  return (
    `it is on ${description}, so another machine may have a file open unseen. Only premigrate there or, ` +
    'if this machine alone uses the tree, list the tree in single_machine_trees under [tiering].'
  );
}

export function requireOneMachine(site: { singleMachineTrees: readonly string[] }, path: Buffer): void {
  const risk = sharingRisk(path, site.singleMachineTrees);
  if (risk) throw new InputError(`no stub was made, because ${risk}`);
}
