import { createHash } from 'node:crypto';

/** A made-up item with one copy and one file, the same on every run. */
export function itemAt(at, file = {}, copy = {}) {
  const sha512 = createHash('sha512').update(String(at)).digest('hex');
  const uuid = sha512.replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, '$1-$2-$3-$4-$5');
  const mtime = `${1_600_000_000 + at}123456789`;
  const access = { mode: 0o640, uid: 1000, gid: 100, mtime, atime: mtime };
  const events = { since: 1000, seen: 1000 };
  return {
    uuid,
    sha512,
    size: 4096 + at,
    copies: [{ key: '01', location: `t1:f${at}`, tag: 'tag', stored: 1000, ...copy }],
    files: [{ inode: `${at}@${mtime}`, path: `/fs/f${at}`, state: 'migrated', kept: 0, ...access, ...events, ...file }],
  };
}
