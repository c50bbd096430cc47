// Reads lines whose fields are known from the policy's SHOW clause.

import { nameToText } from '../../base/text/names.js';
import { type Entry, type LineParser, MalformedLine } from '../../inventory/listing/entry.js';
import { type Escaping, unescapeBytes } from '../../inventory/listing/escaping.js';
import { type ListRecord, splitRecord, startEntry } from '../../inventory/listing/record.js';
import { setAttribute } from '../../inventory/listing/values.js';
import { type Attribute, TIME_COLUMNS } from '../../store/snapshot/columns.js';
import type { Field, Layout } from './layout.js';

const NUMBER = '[+-]?(?:\\d{1,30}(?:\\.\\d{0,30})?(?:[Ee][+-]?\\d{1,3})?|[Ii][Nn][Ff]|[Nn][Aa][Nn])';
const TIME = '-?\\d{1,12}-\\d\\d-\\d\\d(?:[ T]\\d\\d:\\d\\d:\\d\\d(?:\\.\\d{1,9})?)?';
const LABEL = '.{0,255}?';

const PATTERNS: Partial<Record<Attribute, string>> = {
  ...Object.fromEntries(TIME_COLUMNS.map((name) => [name, TIME])),
  heat: NUMBER,
  mode: '[-A-Za-z?][-rwxsStT]{9}[+.]?',
  misc: '[\\w+]{0,64}',
  pool: LABEL,
  fileset: LABEL,
};

const MAX_SPLITS = 64;
const MAX_MICROS = 9e18;

const quote = (text: string): string => text.replace(/[^\w\x80-\xff]/g, '\\$&');

export function shownParser(layouts: Layout[], escaping: Escaping): LineParser {
  const readers = layouts.map((layout) => layoutReader(layout, escaping));
  return (line) => {
    const record = splitRecord(line.toString('latin1'));
    const [entry, ...others] = readers.flatMap((read) => read(record) ?? []);
    if (entry && others.length === 0) return entry;
    const shown = nameToText(Buffer.from(record.show.slice(0, 80), 'latin1'));
    if (entry)
      throw new MalformedLine(`"${shown}" fits the SHOW clauses of two rules. Give a policy with only one of them`);
    throw new MalformedLine(
      `"${shown}" is not what the policy's SHOW clause writes. Check that --policy names the policy that wrote the listing`,
    );
  };
}

function layoutReader(layout: Layout, escaping: Escaping): (record: ListRecord) => Entry | undefined {
  const fields = layout.filter((field) => field.kind !== 'text');
  const showsOwn = fields.some(({ kind }) => kind === 'path' || kind === 'name');
  // A shown path can hold any separator. So the real one is put in front, and the shown one must repeat it.
  const own = showsOwn ? '([^\\0]*/([^/\\0]*))\\0' : '()()';
  const pattern = new RegExp(
    `^${own}${layout.map((field, at) => patternFor(field, at, layout)).join('')}[ \\t]*$`,
    's',
  );
  const read = (record: ListRecord): Entry | undefined => {
    const show = unescapeBytes(record.show, escaping).replace(/^[ \t]+/, '');
    const match = pattern.exec(showsOwn ? `${unescapeBytes(record.path, escaping)}\0${show}` : show);
    if (!match) return undefined;
    const entry = startEntry(record, escaping);
    for (const [at, field] of fields.entries()) store(entry, field, match[at + 3] ?? '');
    return entry;
  };
  return (record) => read(record) ?? (showsOwn ? readLaterSplit(record, read) : undefined);
}

/** An unescaped name in the SHOW text may itself hold the " -- " that ends that text. */
function readLaterSplit(first: ListRecord, read: (record: ListRecord) => Entry | undefined): Entry | undefined {
  const text = `${first.show} -- ${first.path}`;
  let cut = first.show.length;
  for (let tries = 0; tries < MAX_SPLITS; tries++) {
    cut = text.indexOf(' -- /', cut + 1);
    const entry = cut < 0 ? undefined : read({ ...first, show: text.slice(0, cut), path: text.slice(cut + 4) });
    if (entry || cut < 0) return entry;
  }
  return undefined;
}

function patternFor(field: Field, at: number, layout: Layout): string {
  switch (field.kind) {
    case 'text':
      return quote(at === 0 ? field.text.replace(/^[ \t]+/, '') : field.text);
    case 'value': {
      const value = PATTERNS[field.attribute] ?? '-?\\d{1,20}';
      const pattern = field.absent === undefined ? `(${value})` : `(?:${quote(field.absent)}|(${value}))`;
      return field.isPadded ? ` {0,255}${pattern} {0,255}` : pattern;
    }
    case 'count':
      return `(${NUMBER})`;
    case 'state':
      return `(${field.labels.map(([word]) => quote(word)).join('|')})`;
    case 'path':
      return '(\\1)';
    case 'name':
      return '(\\2)';
    case 'unread':
      return field.isNumber ? `(${NUMBER})` : freeText(at, layout);
  }
}

/** Only the last free text may hold its own separator. If all could, a bad line would take too long to refuse. */
function freeText(at: number, layout: Layout): string {
  const next = layout[at + 1];
  const isLast = !layout.slice(at + 1).some((field) => field.kind === 'unread' && !field.isNumber);
  return isLast || next?.kind !== 'text' ? '(.*?)' : `((?:(?!${quote(next.text)}).)*)`;
}

function store(entry: Entry, field: Field, text: string): void {
  if (field.kind === 'value') setAttribute(entry, field.attribute, text);
  else if (field.kind === 'state') entry.misc ??= field.labels.find(([word]) => word === text)?.[1];
  else if (field.kind === 'count' && entry[field.attribute] === undefined) {
    const micros = Math.max(-MAX_MICROS, Math.min(Math.round(Number(text) * field.step), MAX_MICROS));
    if (!Number.isNaN(micros)) Object.assign(entry, { [field.attribute]: BigInt(field.origin) + BigInt(micros) });
  }
}
