// Looks at whole trees, for those who cannot rest on a snapshot.
import { existsSync, realpathSync } from 'node:fs';
import { unlessMissing } from '../../base/errors.js';
import { readMounts } from '../../base/posix/mounts.js';
import { ENTRY_TYPES } from '../../base/walk/directory.js';
import { type ByteString, isWithin, toBuffer } from '../hsm/bytes.js';
import { literalPrefix } from '../hsm/config/naming.js';
import type { NgeneaConfig, TargetConfig } from '../hsm/config/types.js';
import { walkAcrossMounts } from '../hsm/walk.js';
import type { Catalogue } from './catalogue.js';
import { references } from './item.js';
import { paced, type Watch } from './pace.js';
import { Survey } from './survey.js';

/** File systems that hold no stubs. */
const VIRTUAL = /^(proc|sysfs|devtmpfs|devpts|cgroup2?|debugfs|tracefs|securityfs|nsfs|binfmt_misc|rpc_pipefs)$/;

/** The folders that the targets' LocalFileRegex name. One that names none gives nothing. */
export function servedTrees({ targets }: NgeneaConfig): ByteString[] {
  const prefixes = targets.map(({ localFiles }) => literalPrefix(localFiles, !localFiles.source.includes('|')));
  return outermost(prefixes.map((prefix) => prefix.slice(0, Math.max(0, prefix.lastIndexOf('/')))).filter(Boolean));
}

/** A target that is being retired serves only a folder that does not exist. */
export function isRetiring(config: NgeneaConfig, target: TargetConfig): boolean {
  const [tree] = servedTrees({ ...config, targets: [target] });
  return tree !== undefined && !existsSync(toBuffer(tree));
}

export function outermost(folders: ByteString[]): ByteString[] {
  const all = [...new Set(folders)];
  return all.filter((folder) => !all.some((other) => other !== folder && isWithin(folder, other)));
}

/** Records every file below `roots`, and then what has become of every file that the catalogue knows. */
export async function surveyTrees(catalogue: Catalogue, roots: ByteString[], watch: Watch = {}): Promise<Survey> {
  const survey = new Survey(catalogue);
  catalogue.catchUp();
  const paths = filesBelow(roots, (path, error) => survey.cannotRead(path, error));
  for await (const path of paced(paths, watch)) survey.visit(path);
  catalogue.catchUp();
  for await (const item of paced(catalogue.items(), watch)) {
    survey.offerToNameless(item);
    survey.review(item, references(item));
  }
  await catalogue.flush();
  catalogue.catchUp();
  return survey;
}

/** Unlike a scan, this enters other file systems and snapshot folders, since a stub in them needs its objects too. */
export function* filesBelow(roots: ByteString[], onError: (path: Buffer, error: unknown) => void): Generator<Buffer> {
  const virtual = new Set(readMounts().flatMap(({ type, point }) => (VIRTUAL.test(type) ? [point] : [])));
  // A root may be a symlink, and the walk follows none.
  const realPathOf = (root: ByteString): ByteString =>
    unlessMissing(() => realpathSync.native(toBuffer(root), 'latin1')) ?? root;
  const found = walkAcrossMounts(outermost(roots.map(realPathOf)), onError, (folder) => !virtual.has(folder));
  for (const { path, type } of found) if (type === ENTRY_TYPES.FILE) yield path;
}
