import { lstatSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { unlessMissing } from '../../base/errors.js';

/** Adds up what removals free. Days share unchanged files, and such a file frees its space only with its last name. */
export class SpaceCounter {
  private readonly namesLeft: Map<bigint, bigint> = new Map();

  /** The bytes that removing these files and folders frees, after all that were passed before. */
  remove(paths: string[]): number {
    return paths.reduce((sum, path) => sum + (unlessMissing(() => this.removeOne(path)) ?? 0), 0);
  }

  private removeOne(path: string): number {
    const stat = lstatSync(path, { bigint: true });
    if (stat.isDirectory()) return this.remove(readdirSync(path).map((name) => join(path, name)));
    const left = (this.namesLeft.get(stat.ino) ?? stat.nlink) - 1n;
    if (left > 0n) this.namesLeft.set(stat.ino, left);
    else this.namesLeft.delete(stat.ino);
    return left > 0n ? 0 : Number(stat.size);
  }
}
