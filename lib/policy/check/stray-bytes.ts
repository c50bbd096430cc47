import { findStrayByte, hasStrayByte } from '../../base/text/stray-bytes.js';
import { excerpt, type Finding } from '../source/diagnostic.js';
import type { Token } from '../syntax/lexer.js';

/** GPFS takes a byte that is not UTF-8 as it is, so a string that was saved in another encoding misses its files. */
export function strayByteFindings({ tokens }: { tokens: readonly Token[] }): Finding[] {
  const found = tokens.find(({ text }) => hasStrayByte(text));
  if (!found) return [];
  const { at, text } = found;
  const isAsWritten = at.source.text.startsWith(text, at.offset);
  return [
    {
      at: isAsWritten ? { ...at, offset: at.offset + findStrayByte(text) } : at,
      code: 'gpfs-only',
      message: `Only GPFS can evaluate ${excerpt(text)}, which holds a byte that is not UTF-8.`,
      suggestion:
        'Save the file as UTF-8. If the names on disk really have this byte, match it with _ in a LIKE pattern.',
    },
  ];
}
