// What people and their tools do to the tree, and what the model makes of it.
import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { listXattrs } from '../../dist/lib/base/posix/xattr.js';
import { check, hashOf, noise } from './world.js';

const SIZES = [0, 1, 700, 4096, 9000, 9000, 20_000, 20_000, 70_000];
const MODES = [0o600, 0o640, 0o644, 0o755];
const EPOCH = Date.UTC(2020, 0, 1) / 1000;

function tool(world, program, ...args) {
  world.note(program, ...args);
  const { status, stderr } = spawnSync(program, args, { encoding: 'utf8' });
  // A watched stub is filled between tar's two looks at it.
  const hasOnlyWarned = program === 'tar' && status === 1 && stderr.includes('file changed as we read it');
  check(status === 0 || hasOnlyWarned, `${program} failed: ${stderr}`);
}

const isStripped = (path) => !listXattrs(path).some((name) => name.startsWith('user.ilm.sealed.'));

/** What a copy of a file would be, if a tool made one now. */
function asCopied(world, path, file = world.files.get(path)) {
  const mayBeSealed = (world.site.isWatched || file.mayBeSealed) && (fs.lstatSync(path).mode & 0o777) === 0;
  // Only its inode tells of a stub that was stripped and then written to, so its copy is a plain file.
  const isPlain = file.overwritten && isStripped(path);
  return { ...file, isCopy: true, mayBeSealed, content: isPlain ? fs.readFileSync(path) : file.content };
}

const newBytes = (world, length) => noise(length, `${world.seed}/${world.step}`);

/** rsync takes files of one size and second for equal, and many steps fit in a second. */
const advanceTime = (world, path) => fs.utimesSync(path, EPOCH + world.step, EPOCH + world.step);

/** A stub of zeros is whole, and so is one that a killed mover left. */
const isStub = async (world, path) => (await world.isHollow(path)) || (await world.site.stateOf(path)) === 'migrated';

/** A copy that is written to before the watcher has looked at its marker may be taken for a written stub. */
async function untilExamined(world, path) {
  for (let tries = 0; tries < 100 && !isStripped(path); tries++) {
    const { state, condition } = await world.site.listed(path);
    if (state === 'migrated' && condition === undefined) return;
    await sleep(10);
  }
}

/** Call this before a file is changed in place. */
async function aboutToWrite(world, path) {
  const file = world.files.get(path);
  if (world.site.isWatched) {
    await untilExamined(world, path);
    return file;
  }
  if (!(await isStub(world, path))) return file;
  file.overwritten = [...(file.overwritten ?? []), file.content];
  // The write takes away the size and time by which a stripped copy is known.
  if (file.isCopy && isStripped(path)) file.content = fs.readFileSync(path);
  return file;
}

async function change(world, path, what, act, contentAfter) {
  const file = await aboutToWrite(world, path);
  world.note(what, path);
  const fd = fs.openSync(path, 'r+');
  act(fd, file.content);
  fs.closeSync(fd);
  advanceTime(world, path);
  file.content = contentAfter(file.content);
}

export async function write(world) {
  const path = world.anyName();
  const size = world.pick(SIZES);
  const kind = world.pick(['noise', 'noise', 'noise', 'noise', 'noise', 'noise', 'zeros', 'repeated']);
  const content = { zeros: Buffer.alloc(size), repeated: noise(size, 0), noise: newBytes(world, size) }[kind];
  const file = world.files.has(path) ? await aboutToWrite(world, path) : { mode: 0o644 };
  world.note('write', size, 'bytes of', kind, path);
  fs.writeFileSync(path, content, { mode: 0o644 });
  advanceTime(world, path);
  world.files.set(path, Object.assign(file, { content }));
}

export function patch(world) {
  const path = world.anyFile();
  const { length } = world.files.get(path).content;
  const at = world.below(length);
  const bytes = newBytes(world, Math.min(length - at, 100));
  const patched = (old) => Buffer.concat([old.subarray(0, at), bytes, old.subarray(at + bytes.length)]);
  return change(world, path, `patch at ${at}`, (fd) => fs.writeSync(fd, bytes, 0, bytes.length, at), patched);
}

export function append(world) {
  const bytes = newBytes(world, 1 + world.below(5000));
  const act = (fd, old) => fs.writeSync(fd, bytes, 0, bytes.length, old.length);
  return change(world, world.anyFile(), `append ${bytes.length}`, act, (old) => Buffer.concat([old, bytes]));
}

export function truncate(world) {
  const size = world.pick(SIZES);
  const act = (fd) => fs.ftruncateSync(fd, size);
  return change(world, world.anyFile(), `truncate to ${size}`, act, (old) =>
    Buffer.concat([old, Buffer.alloc(size)], size),
  );
}

/** An existing path, and a path that is not a name of the same file. */
function twoPaths(world) {
  const from = world.anyFile();
  return [from, world.pick(world.paths.filter((path) => world.files.get(path) !== world.files.get(from)))];
}

export function mv(world) {
  const [from, to] = twoPaths(world);
  if (!to) return;
  world.note('mv', from, to);
  fs.renameSync(from, to);
  world.files.set(to, world.files.get(from));
  world.files.delete(from);
}

export function ln(world) {
  const [from, to] = twoPaths(world);
  if (!to) return;
  world.note('ln -f', from, to);
  fs.rmSync(to, { force: true });
  fs.linkSync(from, to);
  world.files.set(to, world.files.get(from));
}

export function rm(world) {
  const path = world.anyFile();
  world.note('rm', path);
  fs.rmSync(path);
  world.files.delete(path);
}

export function chmod(world) {
  const path = world.anyFile();
  const mode = world.pick(MODES);
  world.note('chmod', mode.toString(8), path);
  fs.chmodSync(path, mode);
  world.files.get(path).mode = mode;
}

/** cp writes into a file that has no other name, and that file keeps its own attributes beside the new ones. */
export async function cp(world) {
  const [from, to] = twoPaths(world);
  if (!to) return;
  const source = asCopied(world, from);
  const isInPlace = world.files.has(to) && fs.lstatSync(to).nlink === 1;
  const file = isInPlace ? await aboutToWrite(world, to) : {};
  tool(world, 'cp', '-a', from, to);
  const overwritten = mixed(file, source);
  world.files.set(to, Object.assign(file, source, { overwritten }));
}

const mixed = (...files) =>
  files.some((file) => file.overwritten)
    ? files.flatMap((file) => [...(file.overwritten ?? []), file.content ?? []].flat())
    : undefined;

/** Gives the file that is at `to` afterwards. Between files of one size and time, rsync copies only attributes. */
function rsyncOnto(world, from, file, to, existing) {
  const source = asCopied(world, from, file);
  const stats = existing && [from, to].map((path) => fs.lstatSync(path));
  const isUpToDate = stats && stats[0].size === stats[1].size && stats[0].mtimeMs === stats[1].mtimeMs;
  fs.mkdirSync(dirname(to), { recursive: true });
  tool(world, 'rsync', world.pick(['-aX', '-aX', '-aXS']), from, to);
  if (!isUpToDate) return source;
  // A person has chosen to keep what a written stub held, and this is another copy of that.
  if (existing.overwritten && fs.readFileSync(to).equals(source.content)) existing.content = source.content;
  return Object.assign(existing, {
    mode: source.mode,
    mayBeSealed: source.mayBeSealed,
    overwritten: mixed(existing, source),
  });
}

export function rsync(world) {
  const [from, to] = twoPaths(world);
  if (to) world.files.set(to, rsyncOnto(world, from, world.files.get(from), to, world.files.get(to)));
}

const backupOf = (world, path) => join(world.site.near, 'backup', world.nameOf(path));

export function rsyncOut(world) {
  const path = world.anyFile();
  const before = world.backups.get(path);
  const copy = rsyncOnto(world, path, world.files.get(path), backupOf(world, path), before);
  world.backups.set(path, Object.assign(copy, { leftAt: copy === before ? copy.leftAt : world.step }));
}

export async function rsyncBack(world) {
  const path = world.pick(world.backups.keys());
  if (!path) return;
  const backup = world.backups.get(path);
  const existing = world.files.get(path);
  const file = rsyncOnto(world, backupOf(world, path), backup, path, existing);
  world.files.set(path, file);
  if (file !== existing) await cameBack(world, path, backup);
}

const archiveOf = (world, path) => join(world.site.near, `${world.paths.indexOf(path)}.tar`);

export function tar(world) {
  const path = world.anyFile();
  const source = asCopied(world, path);
  tool(world, 'tar', '--xattrs', '-C', world.site.tree, '-cf', archiveOf(world, path), world.nameOf(path));
  world.archives.set(path, { ...source, leftAt: world.step });
}

export async function untar(world) {
  const path = world.pick(world.archives.keys());
  if (!path) return;
  const all = world.pick([[], [], ['--xattrs-include=*']]);
  tool(world, 'tar', '--xattrs', ...all, '-C', world.site.tree, '-xf', archiveOf(world, path));
  world.files.set(path, { ...world.archives.get(path) });
  await cameBack(world, path, world.archives.get(path));
}

async function cameBack(world, path, { content, leftAt }) {
  const wasCollectedSince = world.collected.get(hashOf(content)) > leftAt;
  if (!wasCollectedSince) return;
  // A marked copy of zeros becomes a stub only when the watcher has looked at it.
  if (world.site.isWatched) await untilExamined(world, path);
  if (!(await isStub(world, path))) return;
  world.files.get(path).isCollected = true;
  if (!world.site.isWatched) return;
  // The watcher lets nobody open a stub whose object is gone, so its owner deletes it.
  check(content.at(-1) === 0, `${path} came back whole, and was taken for a stub`);
  world.note('rm', path);
  world.count('zeros from a backup refused');
  fs.rmSync(path);
  world.files.delete(path);
}

/** Spoils one copy of an object whose other copy is good. */
export function damage(world) {
  const objects = world.objects();
  const at = world.below(2);
  const isSafe = ({ uuid, isGood }) => isGood && objects[1 - at].some((twin) => twin.uuid === uuid && twin.isGood);
  const object = world.pick(objects[at].filter(isSafe));
  if (!object) return;
  const how = world.pick(['rot', 'rot', 'cut short', 'delete']);
  world.note('damage:', how, object.path);
  const { size } = fs.statSync(object.path);
  if (how === 'delete') fs.rmSync(object.path);
  else if (how === 'cut short') fs.truncateSync(object.path, size >> 1);
  else rot(object.path, world.below(size));
}

/** Rot changes no time. Node cannot set nanoseconds, so touch does. */
function rot(path, at) {
  const { mtimeNs } = fs.statSync(path, { bigint: true });
  const bytes = fs.readFileSync(path);
  bytes[at] ^= 0xff;
  fs.writeFileSync(path, bytes, { flag: 'r+' });
  spawnSync('touch', ['-m', '-d', `@${mtimeNs / 10n ** 9n}.${String(mtimeNs % 10n ** 9n).padStart(9, '0')}`, path]);
}
