// Describes a line of `key=value` fields as if a policy's SHOW clause had written it.
import { type Escaping, unescapeBytes } from '../../inventory/listing/escaping.js';
import { attributeForKey } from '../../inventory/listing/keyed.js';
import { splitRecord } from '../../inventory/listing/record.js';
import type { Field, Layout } from './layout.js';

const text = (content: string): Field => ({ kind: 'text', text: content });
/** Stands for the path where an older policy repeats it. No path holds this byte. */
const PATH = '\0';

/** `line` is a string of bytes that the keyed parser accepts. */
export function keyedLayout(line: string, escaping: Escaping): Layout {
  const record = splitRecord(line);
  const path = unescapeBytes(record.path, escaping);
  const show = unescapeBytes(record.show, escaping).replace(`|path=${path}|`, `|path=${PATH}|`);
  const separator = show.includes('|') ? '|' : ' ';
  return show
    .split(separator === '|' ? '|' : / (?=\w+=)/)
    .flatMap((field, at) => [text(at > 0 ? separator : ''), ...partsOf(field, separator)]);
}

function partsOf(field: string, separator: string): Field[] {
  const equals = field.indexOf('=');
  if (equals < 0) return [text(field)];
  const key = field.slice(0, equals);
  const value = field.slice(equals + 1);
  if (key === 'path' && value === PATH) return [text('path='), { kind: 'path' }];
  const attribute = attributeForKey(key.replace(/^[ \t]+|[ \t]+$/g, ''));
  if (attribute) return [text(`${key}=`), { kind: 'value', attribute, absent: '', isPadded: /^ | $/.test(value) }];
  // Unread text ends at the separator, so between spaces each of its words is a field.
  const words = value.split(separator).flatMap((): Field[] => [text(separator), { kind: 'unread', isNumber: false }]);
  return [text(`${key}=`), ...words.slice(1)];
}
