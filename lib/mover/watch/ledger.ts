import {
  closeSync,
  fdatasyncSync,
  openSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { InputError, unlessMissing } from '../../base/errors.js';
import { syncPath } from '../../base/files.js';
import { untrustedPart } from '../../base/host/trust.js';
import { type Handle, isHandle } from '../../base/posix/file-handle.js';
import { formatCount } from '../../base/text/units.js';
import { makeRootsOwn, treeId } from './run-files.js';

const HEADER = 'ilm-watch 1';
const MAX_STUBS = 10_000_000;
const LINES_AT_ONCE = 10_000;

/**
 * The files that a watcher has marked. Each is on disk before its real mode is shown, so that after a power cut
 * every unsealed stub is found again, also one that has been moved out of the tree.
 */
export class Ledger {
  readonly handles: Set<Handle> = new Set();
  private readonly path: string;
  private unsaved: Handle[] = [];
  private fd: number | undefined;
  private linesUntilRewrite = 0;

  constructor(folder: string, root: Buffer) {
    makeRootsOwn(folder);
    const untrusted = untrustedPart(folder);
    if (untrusted) throw new InputError(`Others can replace ${folder}, through ${untrusted}. Choose another --state.`);
    this.path = join(realpathSync(folder), `${treeId(root)}.stubs`);
    this.load();
  }

  private load(): void {
    const text = unlessMissing(() => readFileSync(this.path));
    if (text === undefined) return;
    if (text.toString('latin1', 0, HEADER.length + 1) !== `${HEADER}\n`) {
      throw new InputError(`${this.path} is damaged, or from a later release. Upgrade gpfs-ilm, or remove the file.`);
    }
    for (let at = 0, end = text.indexOf('\n'); end >= 0; at = end + 1, end = text.indexOf('\n', at)) {
      const line = text.toString('latin1', at, end);
      // A line that a power cut tore is of a stub that was still sealed.
      if (isHandle(line)) this.handles.add(line);
    }
  }

  add(handle: Handle): void {
    if (this.handles.has(handle)) return;
    if (this.handles.size >= MAX_STUBS)
      throw new InputError(`one watcher guards ${formatCount(MAX_STUBS)} stubs at most. Watch smaller trees.`);
    this.handles.add(handle);
    this.unsaved.push(handle);
  }

  /** Makes every handle durable. Gives true if the file had grown enough to be written anew. */
  save(): boolean {
    if (this.unsaved.length === 0) return false;
    const { fd } = this;
    // After a write that fails halfway, the file is not appended to again.
    this.fd = undefined;
    this.linesUntilRewrite -= this.unsaved.length;
    try {
      this.fd = fd !== undefined && this.linesUntilRewrite > 0 ? append(fd, this.unsaved) : this.rewrite();
    } finally {
      if (fd !== undefined && fd !== this.fd) closeSync(fd);
    }
    this.unsaved = [];
    return fd !== undefined && fd !== this.fd;
  }

  private rewrite(): number {
    const fd = openSync(`${this.path}.tmp`, 'w', 0o600);
    try {
      append(fd, [HEADER, ...this.handles]);
      renameSync(`${this.path}.tmp`, this.path);
      syncPath(dirname(this.path));
    } catch (error) {
      closeSync(fd);
      throw error;
    }
    this.linesUntilRewrite = this.handles.size + LINES_AT_ONCE;
    return fd;
  }

  /** For when every stub is sealed, and that is on disk. */
  remove(): void {
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = undefined;
    rmSync(this.path, { force: true });
  }
}

function append(fd: number, lines: string[]): number {
  for (let at = 0; at < lines.length; at += LINES_AT_ONCE) {
    writeFileSync(fd, `${lines.slice(at, at + LINES_AT_ONCE).join('\n')}\n`);
  }
  fdatasyncSync(fd);
  return fd;
}
