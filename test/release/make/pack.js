// A tree as records that git can hold, with what git would drop: modes, times, attributes, holes and links.
import { isUtf8 } from 'node:buffer';
import { constants, lstatSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { withFile } from '../../../dist/lib/base/files.js';
import { bind } from '../../../dist/lib/base/posix/libc.js';
import { getXattr, listXattrs } from '../../../dist/lib/base/posix/xattr.js';

const lseek = bind('int64_t lseek(int, int64_t, int)');
const SEEK_DATA = 3;
const SEEK_HOLE = 4;

/** Names and attribute values are bytes, one to a character. A folder comes before what it holds. */
export function pack(root, leftOut) {
  const firstNames = new Map();
  const records = [];
  const visit = (name) => {
    if (leftOut.test(name)) return;
    const path = Buffer.from(`${root}/${name}`, 'latin1');
    const stat = lstatSync(path, { bigint: true });
    if (firstNames.has(stat.ino)) {
      records.push({ name, type: 'link', to: firstNames.get(stat.ino) });
      return;
    }
    firstNames.set(stat.ino, name);
    records.push({ name, ...describe(path, stat) });
    if (!stat.isDirectory()) return;
    for (const child of readdirSync(path, 'latin1').sort()) visit(`${name}/${child}`);
  };
  for (const name of readdirSync(root).sort()) visit(name);
  return records;
}

function describe(path, stat) {
  const common = {
    mode: (Number(stat.mode) & 0o7777).toString(8),
    inode: String(stat.ino),
    birth: String(stat.birthtimeNs),
    atime: String(stat.atimeNs),
    mtime: String(stat.mtimeNs),
    xattrs: Object.fromEntries(listXattrs(path).map((name) => [name, getXattr(path, name).toString('latin1')])),
  };
  if (stat.isDirectory()) return { type: 'folder', ...common };
  if (stat.isSymbolicLink()) return { type: 'symlink', ...common, to: readlinkSync(path, 'latin1') };
  return withFile(path, constants.O_RDONLY | constants.O_NOATIME, (fd) => {
    const bytes = readFileSync(fd);
    const isReadable = isUtf8(bytes) && !bytes.includes(0) && bytes.length < 16_384;
    const content = isReadable ? { text: bytes.toString() } : { gzip: gzipSync(bytes).toString('base64') };
    return { type: 'file', ...common, holes: holesOf(fd, bytes.length), ...content };
  });
}

function holesOf(fd, size) {
  const holes = [];
  let start = Number(lseek(fd, 0, SEEK_HOLE));
  while (start >= 0 && start < size) {
    const data = Number(lseek(fd, start, SEEK_DATA));
    const end = data < 0 ? size : data;
    holes.push([start, end]);
    start = Number(lseek(fd, end, SEEK_HOLE));
  }
  return holes;
}
