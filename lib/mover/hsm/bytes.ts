import { posix } from 'node:path';
import { nameToText } from '../../base/text/names.js';

/** Bytes held one to a character, so that names in any encoding can be matched, joined and compared as strings. */
export type ByteString = string;

export const toByteString = (name: Buffer | string): ByteString =>
  (typeof name === 'string' ? Buffer.from(name) : name).toString('latin1');
export const toBuffer = (name: ByteString): Buffer => Buffer.from(name, 'latin1');
export const toText = (name: ByteString): string => nameToText(toBuffer(name));

export function percentDecode(name: ByteString): ByteString {
  return name.replace(/%([0-9A-Fa-f]{2})/g, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

export const parentOf = (path: Buffer): Buffer => toBuffer(posix.dirname(toByteString(path)));
export const baseName = (path: Buffer): Buffer => toBuffer(posix.basename(toByteString(path)));

export function isWithin(path: ByteString, folder: ByteString): boolean {
  return path === folder || path.startsWith(folder.endsWith('/') ? folder : `${folder}/`);
}
