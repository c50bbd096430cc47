// A byte that is not UTF-8 does no harm in a comment, but only a file's own parser knows what is a comment. So such a
// byte travels as a lone surrogate, which no valid text holds, and the parser refuses it wherever it would mean something.
import { decodeUtf8 } from './names.js';

const SURROGATES = 0xdc00;
const STRAY = /\p{Surrogate}/gu;

export function decodeKeepingStrayBytes(bytes: Buffer): string {
  return decodeUtf8(bytes, (byte) => String.fromCharCode(SURROGATES + byte));
}

/** The offset of the first stray byte, or -1. */
export function findStrayByte(text: string): number {
  return text.search(STRAY);
}

export function hasStrayByte(text: string): boolean {
  return findStrayByte(text) >= 0;
}

/** For messages. Each stray byte becomes one replacement character, so columns stay in place. */
export function showStrayBytes(text: string): string {
  return text.replace(STRAY, '\ufffd');
}
