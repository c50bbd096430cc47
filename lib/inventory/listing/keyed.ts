// The general parser of listings whose SHOW text is `key=value` pairs.
import { ATTRIBUTES, type Attribute } from '../../store/snapshot/columns.js';
import { type LineParser, MalformedLine } from './entry.js';
import { type Escaping, unescapeBytes } from './escaping.js';
import { splitRecord, startEntry } from './record.js';
import { setAttribute } from './values.js';

const KEYS: ReadonlyMap<string, Attribute> = new Map([
  ...ATTRIBUTES.filter((name) => name !== 'inode' && name !== 'generation').map((name): [string, Attribute] => [
    name,
    name,
  ]),
  ...Object.entries<Attribute>({ atime: 'access', mtime: 'modify', ctime: 'change', crtime: 'create' }),
  // The short keys of NCAR's listings.
  ...Object.entries<Attribute>({ s: 'size', a: 'kballoc', u: 'uid', g: 'gid', m: 'misc', p: 'mode', nl: 'nlink' }),
  ...Object.entries<Attribute>({ ac: 'access', mt: 'modify', cr: 'create' }),
]);

export function attributeForKey(key: string): Attribute | undefined {
  return KEYS.get(key.toLowerCase());
}

export const NO_KEYS =
  'it has no key=value fields that are known. Pass the policy that wrote the listing with --policy FILE';

export function keyedParser(escaping: Escaping): LineParser {
  return (line) => {
    const record = splitRecord(line.toString('latin1'));
    const entry = startEntry(record, escaping);
    // An older policy repeats the path here, where a bar in a name would pass for a separator.
    const show = unescapeBytes(record.show, escaping).replace(`|path=${entry.path.toString('latin1')}|`, '|');
    const seen = new Set<Attribute>();
    let stray: string | undefined;
    for (const field of show.split(show.includes('|') ? '|' : / (?=\w+=)/)) {
      const equals = field.indexOf('=');
      if (equals < 0 && trim(field) !== '') stray ??= field;
      const name = equals < 0 ? undefined : attributeForKey(trim(field.slice(0, equals)));
      if (name === undefined) continue;
      if (seen.has(name)) throw new MalformedLine(`it has the field ${name} twice`);
      seen.add(name);
      setAttribute(entry, name, trim(field.slice(equals + 1)));
    }
    if (seen.size === 0) throw new MalformedLine(NO_KEYS);
    if (stray !== undefined) throw new MalformedLine(`the field "${stray.slice(0, 60)}" is not of the form key=value`);
    return entry;
  };
}

// String.trim would also take the byte 0xA0, which can end a UTF-8 character.
function trim(text: string): string {
  let [start, end] = [0, text.length];
  while (text[start] === ' ' || text[start] === '\t') start++;
  while (end > start && (text[end - 1] === ' ' || text[end - 1] === '\t')) end--;
  return text.slice(start, end);
}
