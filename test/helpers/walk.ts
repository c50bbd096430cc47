import { walkPart } from '../../lib/inventory/scan/part.js';
import { TreeWalk } from '../../lib/inventory/scan/walk.js';

/** Walks on this thread in small parts. `onEntry` gets each path as it is listed, and may change the tree. */
export function walkTree(root, options = {}, onEntry = () => {}) {
  const paths = [];
  const inodes = [];
  const visit = (directory, name, stat) => {
    inodes.push(stat.inode);
    paths.push(`${directory.path}/${name}`.slice(root.length + 1));
    onEntry(paths.at(-1), paths.length);
  };
  const walk = new TreeWalk(root, { withDirs: false, ...options });
  try {
    const take = () => walk.take(options.limit ?? 16, 2);
    for (let part = take(); part; part = take()) walk.give(part, walkPart(part, visit));
    return { paths: paths.sort(), inodes, report: walk.finish() };
  } finally {
    walk.close();
  }
}
