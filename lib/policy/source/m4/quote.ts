import { hasStrayByte } from '../../../base/text/stray-bytes.js';

/** A policy file that GPFS's m4 turns into exactly `text`, whatever macros are defined. */
export function quoteForM4(text: string): Buffer {
  if (!/[[\]]/.test(text)) return withStrayBytes(`[${text}]`);
  // A pattern may hold a bracket that has no partner.
  let mark = 0;
  while (text.includes(`{${mark}`) || text.includes(`${mark}}`)) mark++;
  return withStrayBytes(`changequote({${mark},${mark}}){${mark}${text}${mark}}`);
}

function withStrayBytes(text: string): Buffer {
  if (!hasStrayByte(text)) return Buffer.from(text);
  return Buffer.concat(
    [...text].map((char) => (hasStrayByte(char) ? Buffer.of(char.charCodeAt(0) & 0xff) : Buffer.from(char))),
  );
}
