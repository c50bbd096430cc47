import { isUtf8 } from 'node:buffer';
import { nameToText } from '../../base/text/names.js';
import { type Entry, MalformedLine } from '../../inventory/listing/entry.js';
import type { Kernel } from '../../store/kernel/kernel.js';
import { NULL_CELL, ROW } from '../../store/kernel/layout.js';
import { LABEL_COLUMNS, NUMBER_COLUMNS } from '../../store/snapshot/columns.js';

/** Tells the kernel which directories have tlds below them. */
export function setRoots(kernel: Kernel, roots: string[]): void {
  const prefixes = roots.map((root) => Buffer.from(root.replace(/\/*$/, '/'))).sort((a, b) => b.length - a.length);
  const list = [...prefixes, Buffer.alloc(0)].flatMap((prefix) => [
    Buffer.from(Uint32Array.of(prefix.length).buffer),
    prefix,
  ]);
  kernel.wasm.setRoots(kernel.put(Buffer.concat(list)));
}

/** Stores an entry of the general parser as a row, and returns the row's size. */
export function putRow({ bytes, wasm }: Kernel, row: number, entry: Entry): number {
  NUMBER_COLUMNS.forEach((name, slot) => {
    const at = row + ROW.numbers + slot * 8;
    const value = entry[name] ?? NULL_CELL;
    if (typeof value === 'number') bytes.writeDoubleLE(value, at);
    else bytes.writeBigInt64LE(BigInt.asIntN(64, value), at);
  });
  const key = row + ROW.key;
  const isText = isUtf8(entry.path);
  let end = key + (isText ? entry.path.copy(bytes, key) : bytes.write(nameToText(entry.path), key));
  bytes.writeUInt32LE(end - key, row + ROW.textLength);
  if (!isText) {
    bytes[end++] = 0;
    end += entry.path.copy(bytes, end);
  }
  bytes.writeUInt32LE(end - key, row + ROW.keyLength);
  for (const name of LABEL_COLUMNS) {
    const length = bytes.write(entry[name] ?? '', end + 1, 255);
    bytes[end] = length;
    end += 1 + length;
  }
  const size = wasm.finishRow(row, end);
  if (size === 0) throw new MalformedLine('the name of its top-level directory is beyond the limit of 64 KiB');
  return size;
}
