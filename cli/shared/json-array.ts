import { isUtf8 } from 'node:buffer';
import { nameToText } from '../../lib/base/text/names.js';
import { toJson } from './output.js';

/** Prints a JSON array an item at a time, since it may have millions. */
export class JsonArray {
  private count = 0;

  add(item: object): void {
    process.stdout.write(`${this.count++ === 0 ? '[' : ','}\n  ${toJson(item).replace(/\n\s*/g, ' ')}`);
  }

  end(): void {
    process.stdout.write(this.count === 0 ? '[]\n' : '\n]\n');
  }
}

/** A name that is not UTF-8 shows its odd bytes as `%XX`, and is given exactly, in base64, beside that. */
export function pathFields(path: Buffer): { path: string; path_bytes?: string } {
  return { path: nameToText(path), path_bytes: isUtf8(path) ? undefined : path.toString('base64') };
}
