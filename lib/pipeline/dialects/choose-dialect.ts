import { basename } from 'node:path';
import { InputError } from '../../base/errors.js';
import { MalformedLine } from '../../inventory/listing/entry.js';
import type { Escaping } from '../../inventory/listing/escaping.js';
import { attributeForKey } from '../../inventory/listing/keyed.js';
import { type Dialect, parserFor, type TextDialect } from './dialect.js';
import type { Layout } from './layout.js';
import { type ListFormat, listFormats } from './list-formats.js';

export interface PolicyHints {
  policy: string;
  macros?: Record<string, string>;
  listing: string;
  acq: string;
  escape?: Escaping;
  /** Set for internal records. */
  records?: { base?: string };
}

/** The dialect of a listing that `policy` wrote. `sample` holds its first lines, which tell one list from another. */
export async function dialectFromPolicy(
  hints: PolicyHints,
  sample: string[],
): Promise<{ dialect: Dialect; warnings: string[] }> {
  const file = `.${basename(hints.listing).replace(/\.gz$/i, '')}`;
  const formats = await listFormats(hints, (name) => file.endsWith(`.list.${name}`));
  const options = formats.map((format) => ({ ...format, dialect: dialectOf(format, hints) }));
  const distinct = [...new Map(options.map((option) => [JSON.stringify(option.dialect), option])).values()];
  const scores = distinct.map(({ dialect }) => countReadable(dialect, sample));
  const [best, rival] = distinct.filter((_, at) => scores[at] === Math.max(...scores));
  if (best && (!rival || Math.max(...scores) === 0)) return { dialect: best.dialect, warnings: best.warnings };
  throw new InputError(
    `${hints.listing} could be the list '${best?.name}' or '${rival?.name}' of ${hints.policy}. ` +
      `Let its name end in .list.NAME, as mmapplypolicy does.`,
  );
}

function dialectOf({ layouts, escaping }: ListFormat, { escape: given, records }: PolicyHints): Dialect {
  const text = (by: Escaping): TextDialect =>
    layouts.every(isKeyed) ? { kind: 'keyed', escaping: by } : { kind: 'shown', escaping: by, layouts };
  if (!records) return text(given ?? escaping);
  const [layout = []] = layouts;
  const at = layout.findIndex(({ kind }) => kind === 'path');
  const before = layout[at - 1];
  const marker = at < 0 ? undefined : before?.kind === 'text' ? before.text : '';
  return { kind: 'records', escaping: 'backslash', show: text('percent'), paths: { ...records, marker } };
}

/** Whether the line is `|key=value|...|` with the usual keys, for which there is a much faster parser. */
function isKeyed(layout: Layout): boolean {
  const last = layout.at(-1);
  const isPair = (at: number): boolean => {
    const [key, value] = [layout[2 * at], layout[2 * at + 1]];
    const name = key?.kind === 'text' ? /^\|(\w+)=$/.exec(key.text)?.[1] : undefined;
    return value?.kind === 'value' && !value.absent && attributeForKey(name ?? '') === value.attribute;
  };
  const pairs = Array.from({ length: layout.length >> 1 }, (_, at) => isPair(at));
  return pairs.length > 0 && !pairs.includes(false) && last?.kind === 'text' && last.text === '|';
}

function countReadable(dialect: Dialect, sample: string[]): number {
  const parse = parserFor(dialect);
  return sample.filter((line) => {
    try {
      return parse(Buffer.from(line, 'latin1'));
    } catch (error) {
      if (error instanceof MalformedLine) return false;
      throw error;
    }
  }).length;
}
