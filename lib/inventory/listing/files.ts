import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { InputError } from '../../base/errors.js';
import { readAt, withFile } from '../../base/files.js';
import { detectEncoding } from '../../base/text/text-file.js';
import { isCapture } from './capture.js';
import { type ListingFile, readText } from './read-text.js';

const CHUNK_NAME = /^list-(\d+)(?:\.gz)?$/i;
const HEAD_BYTES = 1 << 16;

const OTHER_KINDS: [magic: RegExp, kind: string][] = [
  [/^PAR1/, 'a Parquet file. `ilm convert-to-hive` takes those'],
  [/^BZh\d/, 'compressed with bzip2. Decompress it first'],
  [/^\xfd7zXZ/, 'compressed with xz. Decompress it first'],
  [/^\x28\xb5\x2f\xfd/, 'compressed with zstd. Decompress it first'],
  [/^PK\p{Cc}/u, 'a zip archive. Unpack it first'],
  [/^.{257}ustar/s, 'a tar archive. Unpack it first'],
  [/^\p{Cc}\x8b/u, 'compressed twice. Decompress it once'],
  [/^[^\n]*\0/, 'a binary file. Give the text that mmapplypolicy wrote, plain or gzip'],
];

/** The files of a listing in order: the one given, or the chunks in a folder. */
export function listingPaths(listing: string): { paths: string[]; warnings: string[]; hasGap: boolean } {
  if (!statSync(listing).isDirectory()) return { paths: [listing], warnings: [], hasGap: false };
  const names = readdirSync(listing).sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));
  const chunks = names.filter((name) => CHUNK_NAME.test(name));
  const others = names.filter((name) => /^[^.].*\.gz$/i.test(name) && !CHUNK_NAME.test(name));
  if (chunks.length + others.length === 0) {
    throw new InputError(
      `${listing} holds no list-XXX.gz chunks. Give a listing or its chunks folder; \`ilm run\` scans a directory.`,
    );
  }
  const gap = gapWarning(listing, chunks);
  const warnings = gap ? [gap] : [];
  if (chunks.length > 0 && others.length > 0)
    warnings.push(`${others.join(', ')}: not named list-XXX.gz, so not read.`);
  return {
    paths: (chunks.length > 0 ? chunks : others).map((name) => join(listing, name)),
    warnings,
    hasGap: gap !== undefined,
  };
}

/** Names the first gap in the numbers of the files called `list-XXX`. */
export function gapWarning(folder: string, names: string[]): string | undefined {
  const chunks = names
    .map((name) => ({ name, number: Number(/^list-(\d+)(?:\.|$)/i.exec(name)?.[1]) }))
    .filter(({ number }) => number >= 0)
    .sort((a, b) => a.number - b.number);
  const after = chunks.find(({ number }, at) => number > (chunks[at - 1]?.number ?? 0) + 1);
  return after && `${folder} lacks the chunk before ${after.name}. The files it listed count as deleted.`;
}

/** Tells compression, encoding and line ends from the content, and refuses what is no text at all. */
export async function probeFile(path: string): Promise<ListingFile> {
  const stats = statSync(path);
  if (!stats.isFile()) throw new InputError(`${path} is not a regular file. Save the listing to a file first.`);
  const magic = Buffer.alloc(2);
  withFile(path, 'r', (fd) => readAt(fd, magic, 0));
  const isGzip = magic.readUInt16BE() === 0x1f8b;
  const file: ListingFile = {
    path,
    size: stats.size,
    modified: stats.mtimeMs,
    isGzip,
    encoding: 'utf-8',
    lineEnd: 'lf',
  };
  const bytes = await readHead(file);
  const { encoding } = detectEncoding(bytes);
  const head = encoding === 'utf-8' ? bytes.toString('latin1') : new TextDecoder(encoding).decode(bytes);
  const kind = OTHER_KINDS.find(([pattern]) => pattern.test(head))?.[1];
  if (kind) throw new InputError(`${path} is not a listing: it is ${kind}.`);
  return { ...file, encoding, lineEnd: detectLineEnd(head), ...(isCapture(head) && { isCapture: true }) };
}

async function readHead(file: ListingFile): Promise<Buffer> {
  let head = Buffer.alloc(0);
  for await (const block of readText(file)) {
    head = Buffer.concat([head, block.subarray(0, HEAD_BYTES)]);
    if (head.length >= HEAD_BYTES) break;
  }
  return head;
}

/** Unescaped names can end in a carriage return, so it is a line end only if every line has one. */
function detectLineEnd(head: string): ListingFile['lineEnd'] {
  if (!head.includes('\n')) return head.includes('\r') ? 'cr' : 'lf';
  const records = head
    .split('\n')
    .slice(0, -1)
    .filter((line) => /\d/.test(line) && !/^[#[]/.test(line));
  return records.length > 0 && records.every((line) => line.endsWith('\r')) ? 'crlf' : 'lf';
}
