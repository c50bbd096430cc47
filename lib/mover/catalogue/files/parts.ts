import { join } from 'node:path';
import { errorCode } from '../../../base/errors.js';
import type { Item } from '../item.js';
import { isSegment, listParts, requireTrusted } from './folder.js';
import { Journal } from './journal.js';
import { mergeRows } from './merge.js';
import { type OnDamage, Segment } from './segment.js';

const MAX_ATTEMPTS = 100;

/** The journals and segments of a catalogue, kept open while folds replace them. */
export class Parts {
  private readonly open = new Map<string, Journal | Segment>();

  constructor(
    private readonly folder: string,
    private readonly onDamage: OnDamage,
  ) {}

  /** Afterwards, every line that was written before the call can be found, except in the journal `unread`. */
  refresh(unread?: string): this {
    let names = listParts(this.folder);
    for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
      const wasCurrent = names.length === this.open.size && names.every((name) => this.open.has(name));
      const isLoaded = this.tryLoad(names, unread);
      if (wasCurrent && isLoaded) return this;
      // A listing that is made during a fold can miss both an input and the output.
      const again = listParts(this.folder);
      if (isLoaded && again.join() === names.join()) return this;
      names = again;
    }
    throw new Error(`${this.folder} cannot be read, as its files keep vanishing. Check it for broken symlinks.`);
  }

  *find(hash: number): Generator<Item> {
    for (const part of this.open.values()) yield* part.find(hash);
  }

  /** In the order of their UUIDs. */
  *items(): Generator<Item> {
    for (const { item } of mergeRows([...this.open.values()].map((part) => part.rows()))) yield item;
  }

  close(): void {
    for (const part of this.open.values()) part.close();
    this.open.clear();
  }

  private tryLoad(names: string[], unread?: string): boolean {
    for (const [name, part] of this.open) {
      if (names.includes(name)) continue;
      part.close();
      this.open.delete(name);
    }
    if (this.open.size < names.length) requireTrusted(this.folder);
    try {
      for (const name of names) {
        const part =
          this.open.get(name) ?? new (isSegment(name) ? Segment : Journal)(join(this.folder, name), this.onDamage);
        this.open.set(name, part);
        if (part instanceof Journal && name !== unread) part.catchUp();
      }
      return true;
    } catch (error) {
      if (errorCode(error) === 'ENOENT' || errorCode(error) === 'ESTALE') return false;
      throw error;
    }
  }
}
