import * as fs from 'node:fs';
import { setTimes } from '../../../../lib/base/posix/file-control.js';
import { getXattr, listXattrs, setXattr } from '../../../../lib/base/posix/xattr.js';
import { walk } from '../../../../lib/mover/hsm/walk.js';
import { IS_ROOT, noise, sha } from '../../../helpers/mover.js';

const NAMES = [
  'u=1,2&x (a)#+?.jpg',
  Buffer.from('a\xc4', 'latin1'),
  Buffer.from('a\xc5', 'latin1'),
  'a%C4',
  'new\nline',
  '-rf',
  ' spaces ',
  'dot.',
  'back\\slash "quoted" <x> \'s',
  '$1 $& 100%',
  '数据/файл é.dat',
  'n'.repeat(255),
  '長'.repeat(85),
  `${'deep folder name/'.repeat(3)}${`${'d'.repeat(200)}/`.repeat(6)}leaf`,
  'plain',
  '.plain.xattr',
  '.sub.xattr',
  '.ilm/objects/mine',
];

/** user::rw-, user:1234:r--, group::r--, mask::r--, other::--- in the kernel's format. */
const ACL = Buffer.from(
  ['02000000', '01000600ffffffff', '02000400d2040000', '04000400ffffffff', '10000400ffffffff', '20000000ffffffff'].join(
    '',
  ),
  'hex',
);

export const SPARSE_SIZE = (2 << 20) + 5000;

export function makeAwkwardTree(site) {
  for (const name of NAMES) site.write(name);
  site.write('empty', '');
  site.write('tiny', 'x');
  site.write('parts', noise((5 << 20) + 17));
  const sparse = fs.openSync(site.path('sparse'), 'w');
  fs.writeSync(sparse, noise(5000), 0, 5000, 2 << 20);
  fs.closeSync(sparse);
  fs.truncateSync(site.write('all-hole', ''), 100_000);
  fs.linkSync(site.write('sub/linked'), site.path('second name'));
  fs.linkSync(site.path('sub/linked'), site.path('sub/third'));
  fs.symlinkSync(Buffer.from('../no\xff where', 'latin1'), site.path('sub/symlink'));
  fs.mkdirSync(site.path('sub/empty folder'), 0o710);
  setXattr(site.path('plain'), 'user.Project', Buffer.from([0, 255, 10]));
  setXattr(site.path('plain'), 'system.posix_acl_access', ACL);
  setXattr(site.path('sub'), 'system.posix_acl_default', ACL);
  setXattr(site.path('sub'), 'user.note', Buffer.from('folder'));
  setXattr(site.write('large attribute'), 'user.large', noise(2500));
  if (IS_ROOT) {
    for (const name of ['tiny', 'sub', 'sub/symlink']) fs.lchownSync(site.path(name), 1234, 5678);
    setXattr(site.path('tiny'), 'trusted.origin', Buffer.from('lab'));
  }
  fs.chmodSync(site.path('tiny'), 0o4755);
  fs.chmodSync(site.path('dot.'), 0o444);
  fs.chmodSync(site.path('sub'), 0o2750);
  fs.chmodSync(site.data, 0o751);
  for (const [at, path] of pathsOf(site).entries()) {
    setTimes(path, 4_000_000_000_123_456_789n + BigInt(at), 1_500_000_000_987_654_321n + BigInt(at));
  }
}

export const pathsOf = (site) => [
  ...walk(Buffer.from(site.data), (_, error) => {
    throw error;
  }),
];

/** Everything about a tree that a recall or a rebuild must bring back. */
export function describeTree(site) {
  const entries = pathsOf(site).map((path) => {
    const stat = fs.lstatSync(path, { bigint: true });
    const names = listXattrs(path).filter((name) => !/\.ilm\./.test(name));
    const description = {
      mode: stat.mode.toString(8),
      owner: [stat.uid, stat.gid],
      mtime: stat.mtimeNs,
      links: stat.nlink,
      xattrs: Object.fromEntries(names.map((name) => [name, sha(getXattr(path, name))])),
      ...(stat.isFile() && { atime: stat.atimeNs, content: sha(readWithoutTrace(path)) }),
      ...(stat.isSymbolicLink() && { target: fs.readlinkSync(path, 'latin1') }),
    };
    return [path.toString('latin1'), description];
  });
  return Object.fromEntries(entries);
}

function readWithoutTrace(path) {
  const fd = fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NOATIME);
  try {
    return fs.readFileSync(fd);
  } finally {
    fs.closeSync(fd);
  }
}
