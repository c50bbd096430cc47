import { lstatSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import { nameToText } from '../../base/text/names.js';
import { baseName, isWithin, toBuffer, toByteString } from '../hsm/bytes.js';
import { checkPath } from '../hsm/session.js';

/** Maps the names in a snapshot to where they are restored, and back. */
export class Placement {
  private readonly from: string;
  private to: string;

  constructor(path: Buffer, to: Buffer = path) {
    for (const each of [path, to]) {
      try {
        checkPath(each);
      } catch (error) {
        throw new InputError(`"${nameToText(each)}": ${(error as Error).message}`);
      }
    }
    this.from = toByteString(path).replace(/\/$/, '');
    this.to = toByteString(to).replace(/\/$/, '');
  }

  get isInPlace(): boolean {
    return this.from === this.to;
  }

  /** As with cp, a single file that is sent to a folder keeps its name there. */
  fitSingleFile(isToFolder: boolean = false): void {
    if (this.isInPlace) return;
    if (isToFolder || lstatSync(toBuffer(this.to || '/'), { throwIfNoEntry: false })?.isDirectory())
      this.to = `${this.to}/${toByteString(baseName(toBuffer(this.from)))}`;
  }

  placeOf(name: Buffer): Buffer {
    return toBuffer(this.to + toByteString(name).slice(this.from.length) || '/');
  }

  /** Undefined for a folder above the destination, which stands for nothing. */
  nameOf(place: Buffer): Buffer | undefined {
    const text = toByteString(place);
    if (this.isInPlace) return place;
    return isWithin(text, this.to) ? toBuffer(this.from + text.slice(this.to.length) || '/') : undefined;
  }
}
