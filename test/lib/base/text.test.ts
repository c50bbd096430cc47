import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { dayOf, parseDate, parseTime } from '../../../lib/base/text/dates.js';
import { nameToText, printable } from '../../../lib/base/text/names.js';
import { readTextFile } from '../../../lib/base/text/text-file.js';
import { parseSize } from '../../../lib/base/text/units.js';
import { scratch } from '../../helpers/scratch.js';

test('sizes are binary in every spelling', () => {
  expect(['2G', '2GB', '2GiB', '2 gib'].map(parseSize)).toEqual(Array(4).fill(2 ** 31));
  expect(() => parseSize('2X')).toThrow('"2X" is not a size');
});

test('dates must exist, and times default to UTC', () => {
  expect(() => parseDate('2023-02-29')).toThrow('not a date');
  expect(parseTime('2024-03-09').toISOString()).toBe('2024-03-09T00:00:00.000Z');
  expect(parseTime('2024-03-09@07:05+01:00').toISOString()).toBe('2024-03-09T06:05:00.000Z');
  expect(dayOf(new Date('2024-03-09T02:00:00Z'), 'America/Chicago')).toBe('2024-03-08');
});

test('only the bytes that are not UTF-8 are escaped', () => {
  expect(nameToText(Buffer.from([0xc3, 0xa9, 0xe9, 0x61, 0xed, 0xa0, 0x80, 0xf0]))).toBe('é%E9a%ED%A0%80%F0');
});

test('terminal escapes become visible', () => {
  expect(printable('a\x1b[2J\n\u202eb')).toBe('a\\x1b[2J\\n\\u202eb');
});

test.each([
  ['a BOM and CRLF', Buffer.from('\ufeffa é\r\nb\r\n')],
  ['UTF-16LE', Buffer.from('\ufeffa é\nb\n', 'utf16le')],
  ['UTF-16BE without a BOM', Buffer.from('a é\nb\n', 'utf16le').swap16()],
])('a text file with %s reads like a clean one', (_, bytes) => {
  const path = join(scratch(), 'file');
  writeFileSync(path, bytes);
  expect(readTextFile(path)).toBe('a é\nb\n');
});

test('a stray byte is refused with its line where the format has no comments, and so is damaged UTF-16', () => {
  const path = join(scratch(), 'file');
  writeFileSync(path, Buffer.concat([Buffer.from('\ufffd \u{1f4be}\n'), Buffer.from('caf\xe9\n', 'latin1')]));
  expect(() => readTextFile(path)).toThrow('file:2: the text is not valid UTF-8');
  writeFileSync(path, Buffer.from('\ufeffa\udce9b', 'utf16le'));
  expect(() => readTextFile(path)).toThrow('starts as UTF-16, but is cut off or damaged');
});

test('an endless text file is refused at the limit', () => {
  expect(() => readTextFile('/dev/zero')).toThrow('larger than the limit of 1.0 MiB');
});
