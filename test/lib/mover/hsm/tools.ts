// What everyday tools do to files, in system calls, so that the quick suite needs none of the tools.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimes } from '../../../../lib/base/posix/file-control.js';
import { getXattr, listXattrs, removeXattr, setXattr } from '../../../../lib/base/posix/xattr.js';
import { summarize } from '../../../../lib/mover/hsm/scan-state.js';
import { moverSite, noise } from '../../../helpers/mover.js';

export const CONTENT = noise(50_000);
export const MTIME = 1_500_000_000_123_456_789n;

/** A site whose mover keeps a catalogue, or has none. */
export function siteWith({ hasCatalogue = true, targets = undefined, extra = '' } = {}) {
  const site = moverSite(targets, extra);
  const mover = hasCatalogue ? site.open({ data: join(site.root, 'ilm') }) : site.mover;
  const one = (action) => async (file, options) => (await mover[action]([file], options))[0];
  return {
    ...site,
    mover,
    session: mover.session,
    migrate: one('migrate'),
    premigrate: one('premigrate'),
    recall: one('recall'),
    old(name, content = CONTENT) {
      const file = site.write(name, content);
      fs.chmodSync(file, 0o640);
      setTimes(file, MTIME, MTIME);
      return file;
    },
    async stub(name, content = CONTENT, options = {}) {
      const file = this.old(name, content);
      await this.migrate(file, options);
      return file;
    },
    seen(file) {
      const summary = summarize(file, fs.lstatSync(file).mode, mover.session.catalogue);
      return summary?.condition ?? summary?.state ?? 'resident';
    },
  };
}

/** Runs `action` on a file that may be sealed against its owner. */
function opened(file, action) {
  const { mode } = fs.lstatSync(file);
  fs.chmodSync(file, mode | 0o600);
  try {
    return action();
  } finally {
    fs.chmodSync(file, mode);
  }
}

export const read = (file) => opened(file, () => fs.readFileSync(file));

export function writeAt(file, offset, bytes) {
  opened(file, () => {
    const fd = fs.openSync(file, 'r+');
    fs.writeSync(fd, Buffer.from(bytes), 0, bytes.length, offset);
    fs.closeSync(fd);
  });
}

/** All that a backup holds of a file. */
export function backUp(file) {
  const { mode, mtimeNs } = fs.lstatSync(file, { bigint: true });
  const attributes = opened(file, () => listXattrs(file).map((name) => [name, getXattr(file, name)]));
  return { mode: Number(mode) & 0o7777, mtime: mtimeNs, attributes, bytes: read(file) };
}

/** rsync -aX between files of one size and time: the attributes and the mode, and no content. */
export function syncAttributes(file, { mode, attributes }) {
  fs.chmodSync(file, 0o600);
  for (const name of listXattrs(file)) removeXattr(file, name);
  for (const [name, value] of attributes) setXattr(file, name, value);
  fs.chmodSync(file, mode);
}

export const strip = (file) => syncAttributes(file, { mode: 0o640, attributes: [] });

/** Writes a backup's zeros out, and adds those of its attributes that match `keep` to any that the file has. */
export function restore(file, { mode, mtime, attributes, bytes }, keep = /./) {
  if (fs.existsSync(file)) fs.chmodSync(file, 0o600);
  fs.writeFileSync(file, bytes);
  for (const [name, value] of attributes) if (keep.test(name)) setXattr(file, name, value);
  setTimes(file, mtime, mtime);
  fs.chmodSync(file, mode);
  return file;
}

export const MARKER = /\.sealed\./;
export const NOTHING = /^$/;
