// Unpacks what a release stored (test/release/VERSION). It changes only what depends on the place and the user.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { packagePath } from '../../lib/base/package.js';
import { setTimes } from '../../lib/base/posix/file-control.js';
import { setXattr } from '../../lib/base/posix/xattr.js';
import { scratch } from './scratch.js';

const FOLDER = packagePath('test/release');
const DAY_MS = 86_400_000;
const isRoot = process.geteuid() === 0;
const owner = { uid: process.geteuid(), gid: process.getegid() };

export const RELEASES = fs.readdirSync(FOLDER).filter((name) => /^\d/.test(name));

export function recorded(version, name) {
  const lines = fs.readFileSync(join(FOLDER, version, `${name}.jsonl`), 'utf8').trimEnd();
  return lines.split('\n').map((line) => JSON.parse(line));
}

/**
 * The release's site, below `root`. `files` says what each file of the tree holds when it is on disk.
 * Snapshots and Temporal's database stay byte for byte, so they name `recordedTree` and the recorded inodes.
 */
export function unpackRelease(root = scratch(), version = '0.1.0') {
  const [facts] = recorded(version, 'facts');
  const entries = recorded(version, 'files');
  const moved = (text) => text.replaceAll(facts.root, root);
  const pathOf = (name) => Buffer.concat([Buffer.from(`${root}/`), Buffer.from(name, 'latin1')]);

  for (const entry of entries) create(entry, pathOf, moved);
  const inodes = entries.filter(({ type }) => type !== 'link');
  const stats = new Map(inodes.map(({ inode, name }) => [inode, fs.lstatSync(pathOf(name), { bigint: true })]));
  movePlan(join(root, 'data/plans', facts.waitingPlan), stats);
  // A folder's times are set after those of what it holds.
  for (const entry of inodes.reverse()) setAttributes(entry, pathOf(entry.name), { moved, stats });

  return {
    ...facts,
    root,
    moved,
    recordedTree: join(facts.root, 'tree'),
    listing: moved(facts.listing),
    tree: join(root, 'tree'),
    data: join(root, 'data'),
    store: join(root, 'store'),
    mirror: join(root, 'mirror'),
    conf: join(root, 'ngenea.conf'),
    env: { ILM_CONFIG: join(root, 'site.toml') },
    pathOf: (name) => pathOf(`tree/${name}`),
  };
}

/** A file as `files` describes it. */
export function describeFile(path) {
  const { size, mode, mtimeMs } = fs.statSync(path);
  return { size, mode: mode & 0o7777, mtimeMs, sha256: digest('sha256', fs.readFileSync(path)) };
}

const digest = (algorithm, bytes) => createHash(algorithm).update(bytes).digest('hex');
const isNote = (name) => name.includes('/.ilm/attributes/');

function create(entry, pathOf, moved) {
  const path = pathOf(entry.name);
  if (entry.type === 'folder') fs.mkdirSync(path);
  else if (entry.type === 'link') fs.linkSync(pathOf(entry.to), path);
  else if (entry.type === 'symlink') fs.symlinkSync(Buffer.from(entry.to, 'latin1'), path);
  else writeWithHoles(path, contentOf(entry, moved), entry.holes);
}

function contentOf({ name, text, gzip }, moved) {
  if (gzip) return gunzipSync(Buffer.from(gzip, 'base64'));
  if (/^data\/(hive|snapshots|history)\//.test(name)) return Buffer.from(text);
  if (isNote(name)) return Buffer.from(moveAttributes(text, moved));
  if (/^mirror\/.*\.xattr$/.test(name)) return Buffer.from(JSON.stringify(moveMetadata(text, moved)));
  return Buffer.from(moved(text));
}

function writeWithHoles(path, bytes, holes) {
  const fd = fs.openSync(path, 'wx', 0o600);
  let at = 0;
  for (const [start, end] of [...holes, [bytes.length, bytes.length]]) {
    fs.writeSync(fd, bytes, at, start - at, at);
    at = end;
  }
  fs.ftruncateSync(fd, bytes.length);
  fs.closeSync(fd);
}

function setAttributes(entry, path, { moved, stats }) {
  for (const [name, value] of Object.entries(entry.xattrs)) {
    let text = value;
    if (name === 'trusted.ilm.stub') text = JSON.stringify(moveRecord(value, stats));
    if (name === 'user.ilm.object') {
      const metadata = moveMetadata(value, moved);
      if (isNote(entry.name)) metadata.ilmsha512 = digest('sha512', fs.readFileSync(path));
      text = JSON.stringify(metadata);
    }
    // The release gives an owner's stubs these names, with the same values.
    const ownName = isRoot ? name : name.replace(/^trusted\./, 'user.').replace('.sealed.root.', '.sealed.owner.');
    setXattr(path, ownName, Buffer.from(text, 'latin1'));
  }
  if (entry.type !== 'symlink') fs.chmodSync(path, entry.mode);
  setTimes(path, BigInt(entry.atime), BigInt(entry.mtime));
}

function moveRecord(json, stats) {
  const record = JSON.parse(json);
  const { ino, birthtimeNs } = stats.get(record.inode.split('@')[0]);
  for (const copy of record.copies) copy.tag &&= copy.tag.replace(/^\d+/, (inode) => stats.get(inode).ino);
  return { ...record, ...owner, inode: `${ino}@${birthtimeNs}` };
}

const moveAttributes = (json, moved) => JSON.stringify({ ...JSON.parse(moved(json)), ...owner });

function moveMetadata(json, moved) {
  const metadata = JSON.parse(json);
  if (!metadata.ilmattributes) return metadata;
  const attributes = moveAttributes(Buffer.from(metadata.ilmattributes, 'base64url').toString(), moved);
  return { ...metadata, ilmattributes: Buffer.from(attributes).toString('base64url') };
}

/** A plan names inodes, its batches are offsets, and its digest covers both. It gets another day to wait. */
function movePlan(folder, stats) {
  const read = (name) => fs.readFileSync(join(folder, name), 'utf8');
  const plan = JSON.parse(read('plan.json'));
  const [header, ...lines] = read('files.list').trimEnd().split('\n');
  const files = lines.map((line) => line.replace(/(?<=^\w+ \d+ )\d+/, (inode) => stats.get(inode).ino));
  const listOf = (count) => `${[header, ...files.slice(0, count)].join('\n')}\n`;
  // The site has batch_files = 2.
  const ends = Array.from({ length: plan.batches }, (_, batch) => Buffer.byteLength(listOf(2 * (batch + 1))));
  const batches = JSON.stringify(ends);
  const list = listOf(files.length);
  plan.digest = digest('sha256', JSON.stringify([plan.id, plan.device, plan.terms]) + batches + list);
  plan.expiresAt = new Date(Date.now() + DAY_MS).toISOString();
  fs.writeFileSync(join(folder, 'batches.json'), batches);
  fs.writeFileSync(join(folder, 'files.list'), list);
  fs.writeFileSync(join(folder, 'plan.json'), JSON.stringify(plan));
}
