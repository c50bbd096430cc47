import { closeSync, existsSync, fdatasyncSync, openSync, renameSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { errorCode, unlessMissing } from '../../../base/errors.js';
import { randomId, withFile } from '../../../base/files.js';
import { tryLockByte } from '../../../base/posix/file-control.js';
import type { Item } from '../item.js';
import { CLOSED, FILE_MODE, JOURNAL, prepareFolder } from './folder.js';
import { keyHashesOf } from './keys.js';
import { decodeItem, encodeItem, readLines } from './lines.js';
import { sortedRows } from './merge.js';
import type { OnDamage, Row } from './segment.js';

// A journal has one writer, which only appends. A fold renames it before reading it, and the writer looks for its name
// after each write, so a line is either folded or written again. The lock only keeps folds from busy journals.

/** Far past any content, where it stands in no reader's way. */
const WRITER_BYTE = 2n ** 62n;

export class JournalWriter {
  private open: { fd: number; path: string; keys: Set<number> } | undefined;
  /** The length of the journal that is being written. */
  bytes = 0;

  constructor(private readonly folder: string) {}

  append(piece: Item): void {
    try {
      while (!this.tryAppend(piece)) this.close();
    } catch (error) {
      // Nothing may follow a line that was cut short.
      this.close();
      throw error;
    }
  }

  /** The name of the journal that is being written, unless one of its lines has this key. */
  nameIfWithout(hash: number): string | undefined {
    return this.open && !this.open.keys.has(hash) ? basename(this.open.path) : undefined;
  }

  /** Makes the lines durable, and visible from other machines. */
  sync(): void {
    if (this.open) fdatasyncSync(this.open.fd);
  }

  /** The next line starts a new journal. */
  close(): void {
    const { open } = this;
    this.open = undefined;
    this.bytes = 0;
    if (open === undefined) return;
    closeSync(open.fd);
    unlessMissing(() => renameSync(open.path, closedPathOf(open.path)));
  }

  private tryAppend(piece: Item): boolean {
    const line = encodeItem(piece);
    if (this.open === undefined) {
      prepareFolder(this.folder);
      const path = join(this.folder, randomId() + JOURNAL);
      this.open = { fd: openSync(path, 'ax', FILE_MODE), path, keys: new Set() };
      tryLockWriter(this.open.fd);
    }
    for (const key of keyHashesOf(piece)) this.open.keys.add(key);
    writeFileSync(this.open.fd, `${line}\n`);
    this.bytes += line.length + 1;
    return existsSync(this.open.path);
  }
}

const closedPathOf = (path: string): string => path.slice(0, -JOURNAL.length) + CLOSED;

function tryLockWriter(fd: number): boolean {
  try {
    return tryLockByte(fd, WRITER_BYTE);
  } catch (error) {
    if (['ENOLCK', 'ENOSYS', 'ENOTSUP'].includes(errorCode(error) ?? '')) return true;
    throw error;
  }
}

/** Takes a journal for folding, and gives its new path. Undefined if its writer still has it, or it is gone. */
export function takeJournal(path: string): string | undefined {
  if (path.endsWith(CLOSED)) return path;
  const closed = closedPathOf(path);
  return unlessMissing(() =>
    withFile(path, 'r+', (fd) => {
      if (!tryLockWriter(fd)) return undefined;
      renameSync(path, closed);
      return closed;
    }),
  );
}

/** A journal's items, in memory. */
export class Journal {
  private readonly items: Item[] = [];
  private readonly byKey = new Map<number, Item[]>();
  private indexed = 0;
  private position = 0;

  constructor(
    readonly path: string,
    private readonly onDamage: OnDamage,
  ) {}

  /** Reads what is new. The file is opened each time, which makes NFS look for changes. Throws ENOENT if it is gone. */
  catchUp(): this {
    if (this.position > 0 && this.path.endsWith(CLOSED)) return this;
    withFile(this.path, 'r', (fd) => {
      for (const { text, end } of readLines(fd, this.position, this.position === 0 ? undefined : 4000)) {
        const item = decodeItem(text);
        if (item) this.items.push(item);
        // A power cut leaves zeros where the last lines were to be.
        else if (!text.includes('\0')) this.onDamage(this.path);
        this.position = end;
      }
    });
    return this;
  }

  find(hash: number): Item[] {
    for (const item of this.items.slice(this.indexed)) {
      for (const key of keyHashesOf(item)) {
        const found = this.byKey.get(key);
        if (found) found.push(item);
        else this.byKey.set(key, [item]);
      }
    }
    this.indexed = this.items.length;
    return this.byKey.get(hash) ?? [];
  }

  rows(): Iterable<Row> {
    return sortedRows(this.items);
  }

  close(): void {
    this.byKey.clear();
    this.indexed = 0;
  }
}
