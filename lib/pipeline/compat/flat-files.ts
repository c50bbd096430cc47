import { createHash } from 'node:crypto';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { readAt, withFile } from '../../base/files.js';
import { DEVICE_NAME } from '../../site/device-name.js';

/** The Parquet files that `source` is, holds, or holds in `parquet/`. None if it is something else, such as a listing. */
export function flatFiles(source: string): string[] {
  const stats = statSync(source);
  if (stats.isDirectory()) {
    const names = readdirSync(source).sort();
    const files = names.filter((name) => /^[^._].*\.parquet$/i.test(name)).map((name) => join(source, name));
    return files.length === 0 && names.includes('parquet') ? flatFiles(join(source, 'parquet')) : files;
  }
  const magic = Buffer.alloc(4);
  if (stats.isFile()) withFile(source, 'r', (fd) => readAt(fd, magic, 0));
  return magic.toString('latin1') === 'PAR1' ? [source] : [];
}

/** The device in the name of a run's folder, `list-policy_<device>_<policy>_slurm-<job>_<time>`. */
export function deviceInPath(path: string): string | undefined {
  const names = path.split('/').map((name) => /^list-policy_(.+)_[^_]+_(?:slurm|local)-/.exec(name)?.[1]);
  return names.findLast((name) => name !== undefined && DEVICE_NAME.test(name));
}

/** A work folder that is the same for the same files and purpose, so that a repeated command resumes. */
export function importFolder(data: string, purpose: unknown[], files: string[]): string {
  const identities = files.map((path) => [path, statSync(path).size, statSync(path).mtimeMs]);
  const digest = createHash('sha256')
    .update(JSON.stringify([purpose, identities]))
    .digest('hex');
  return join(data, 'work', `parquet-${digest.slice(0, 12)}`);
}
