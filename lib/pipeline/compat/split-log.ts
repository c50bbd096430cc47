import { mkdirSync, mkdtempSync, readdirSync, realpathSync, renameSync, rmSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { InputError } from '../../base/errors.js';
import { syncPath } from '../../base/files.js';
import type { Executor } from '../../base/threads/task.js';
import { probeFile } from '../../inventory/listing/files.js';
import { readText } from '../../inventory/listing/read-text.js';
import { compressLines } from '../gpfs/compress.js';

export interface Split {
  folder: string;
  chunks: string[];
  lines: number;
}

const CHUNK_NAME = /^list-\d+\.gz$/;

/** `chunks/` for a listing in a run's `raw/`, and otherwise `<log>.d`. */
export function defaultChunkFolder(log: string): string {
  return basename(dirname(log)) === 'raw' ? join(dirname(log), '../chunks') : `${log}.d`;
}

/** Writes `list-000.gz` and so on. The chunks of an earlier split are replaced only once all new ones are complete. */
export async function splitLog(log: string, folder: string, fileLines: number, executor: Executor): Promise<Split> {
  const file = await probeFile(log);
  mkdirSync(folder, { recursive: true });
  const real = realpathSync(log);
  if (dirname(real) === realpathSync(folder) && CHUNK_NAME.test(basename(real))) {
    throw new InputError(`${log} would be replaced by its own chunks. Choose another folder with -o.`);
  }
  const draft = mkdtempSync(join(folder, '.split-'));
  try {
    const nameOf = (index: number): string => `list-${String(index).padStart(3, '0')}.gz`;
    const packing = { source: log, fileLines, pathOf: (index: number): string => join(draft, nameOf(index)) };
    const { files, lines } = await compressLines(readText(file), packing, executor);
    // A mix of old and new chunks would pass for a whole listing, and a set that lacks its first does not.
    for (const name of readdirSync(folder).sort()) if (CHUNK_NAME.test(name)) rmSync(join(folder, name));
    const names = Array.from({ length: files }, (_, index) => nameOf(index));
    for (const name of names.toReversed()) renameSync(join(draft, name), join(folder, name));
    syncPath(folder);
    return { folder, chunks: names.map((name) => join(folder, name)), lines };
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}
