import { type Item, inodeNumber, wholeSeconds } from '../item.js';

/** What an item can be looked up by. */
export type KeyKind = 'uuid' | 'sha512' | 'inode' | 'path' | 'size and time';

const SEEDS: Record<KeyKind, number> = { uuid: 1, sha512: 2, inode: 3, path: 4, 'size and time': 5 };
const HASHED_DIGITS = 16;

/** FNV-1a with Murmur3's last step. It is a part of the format. Equal hashes only cost a read, as matches are compared. */
export function keyHash(kind: KeyKind, text: string): number {
  const length = kind === 'sha512' ? Math.min(text.length, HASHED_DIGITS) : text.length;
  let hash = Math.imul(0x811c9dc5 ^ SEEDS[kind], 0x01000193);
  for (let at = 0; at < length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (hash ^ (hash >>> 16)) >>> 0;
}

export const sizeAndTime = (size: number, mtime: string | bigint): string => `${size} ${wholeSeconds(mtime)}`;

export function keyHashesOf(item: Item): number[] {
  const hashes = [keyHash('uuid', item.uuid), keyHash('sha512', item.sha512)];
  for (const file of item.files) {
    hashes.push(keyHash('path', file.path), keyHash('size and time', sizeAndTime(item.size, file.mtime)));
    if (file.inode !== '') hashes.push(keyHash('inode', inodeNumber(file.inode)));
  }
  return item.files.length > 1 ? [...new Set(hashes)] : hashes;
}
