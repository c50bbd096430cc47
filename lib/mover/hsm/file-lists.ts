import { createReadStream, lstatSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import { detectEncoding } from '../../base/text/text-file.js';
import { type ByteString, percentDecode, toBuffer, toByteString } from './bytes.js';
import type { FileRequest } from './outcome.js';

export const LIST_FORMATS = ['LF', 'NUL', 'quoted'] as const;
export type ListFormat = (typeof LIST_FORMATS)[number];

const MAX_LINE_BYTES = 1 << 16;

/** A list's bytes, less any byte-order mark. UTF-16 is turned into UTF-8. `-` is standard input. */
async function* chunksOf(file: string, isText: boolean): AsyncGenerator<ByteString> {
  let decoder: TextDecoder | null | undefined;
  try {
    for await (let chunk of (file === '-' ? process.stdin : createReadStream(file)) as AsyncIterable<Buffer>) {
      if (decoder === undefined) {
        const { encoding, bomLength } = isText ? detectEncoding(chunk) : { encoding: 'utf-8', bomLength: 0 };
        decoder = encoding === 'utf-8' ? null : new TextDecoder(encoding);
        chunk = chunk.subarray(bomLength);
      }
      yield toByteString(decoder ? decoder.decode(chunk, { stream: true }) : chunk);
    }
  } catch (error) {
    throw Object.assign(error as Error, { path: file });
  }
}

async function* recordsOf(file: string, separator: '\n' | '\0'): AsyncGenerator<{ text: ByteString; place: string }> {
  let rest = '';
  let number = 0;
  for await (const chunk of chunksOf(file, separator === '\n')) {
    if (separator === '\n' && chunk.includes('\0')) {
      throw new InputError(`${file} holds NUL bytes. If they separate the names, add --filelist-format=NUL.`);
    }
    const records = (rest + chunk).split(separator);
    rest = records.pop() ?? '';
    for (const text of records) yield { text, place: `${file}:${++number}` };
    if (rest.length > MAX_LINE_BYTES)
      throw new InputError(`${file}:${number + 1}: this is too long for a path. Check the list's format.`);
  }
  yield { text: rest, place: `${file}:${number + 1}` };
}

function exists(path: ByteString): boolean {
  try {
    return lstatSync(toBuffer(path)) !== undefined;
  } catch {
    return false;
  }
}

/** A carriage return ends the line, unless a file of that very name exists. */
const withoutReturn = (line: ByteString): ByteString =>
  line.endsWith('\r') && !exists(line) ? line.slice(0, -1) : line;

/** The names in a list given with `-f`, as they stand. Blank lines are passed over. */
export async function* readFileList(file: string, format: ListFormat): AsyncGenerator<Buffer> {
  for await (const { text, place } of recordsOf(file, format === 'NUL' ? '\0' : '\n')) {
    const name = format === 'NUL' ? text : format === 'LF' ? withoutReturn(text) : unquote(text, place);
    if (format === 'LF' ? /[^ \t]/.test(name) : name !== '') yield toBuffer(name);
  }
}

function unquote(line: ByteString, place: string): ByteString {
  const text = line.replace(/^[ \t]+|[ \t\r]+$/g, '');
  if (!/^["']/.test(text)) return text;
  if (text.length < 2 || text.at(-1) !== text[0])
    throw new InputError(`${place}: the quote is not closed. Close it on the same line.`);
  const inner = text.slice(1, -1);
  return text[0] === '"' ? inner.replace(/\\(["\\n])/g, (_, char: string) => (char === 'n' ? '\n' : char)) : inner;
}

/** The files in a list that a policy hands to an external pool: `inode generation snapshot [text] -- path`. */
export async function* readPolicyList(file: string): AsyncGenerator<FileRequest> {
  for await (const { text, place } of recordsOf(file, '\n')) {
    if (text.trim() === '') continue;
    const [, number, path] = /^\s*(\d+)\s+\d+\s+\d+(?:\s.*?)? -- (.+)$/s.exec(text) ?? [];
    if (number === undefined || path === undefined) {
      throw new InputError(`${place}: this is not a record of the form "inode generation snapshot -- path".`);
    }
    const inode = BigInt(number) || undefined;
    yield { path: choosePath(path, inode), expected: { inode } };
  }
}

/** A list does not say how it is escaped, and `/a%20b` is valid both ways. The inode number settles it. */
function choosePath(escaped: ByteString, inode: bigint | undefined): Buffer {
  const readings = [...new Set([escaped, escaped.replace(/\r$/, '')])].flatMap((text) => [
    text.replace(/\\([\\n])/g, (_, char: string) => (char === 'n' ? '\n' : char)),
    percentDecode(text),
  ]);
  const paths = [...new Set(readings)].filter((path) => path.startsWith('/'));
  const present = paths.length > 1 ? paths.filter(exists) : paths;
  const isListed = (path: ByteString): boolean => lstatSync(toBuffer(path), { bigint: true }).ino === inode;
  return toBuffer((present.length > 1 ? present.find(isListed) : undefined) ?? present[0] ?? paths[0] ?? escaped);
}
