import { existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { errorCode, naming } from '../../base/errors.js';
import { randomId, readJson } from '../../base/files.js';

/**
 * Does a step unless its folder exists. The folder appears whole or not at all, so a step is safe to repeat, even
 * beside an earlier attempt. The parent is never created: an attempt that outlives its run leaves nothing behind.
 */
export async function doStep<Result>(
  folder: string,
  fill: (draft: string) => Result | Promise<Result>,
): Promise<Result> {
  if (existsSync(folder)) return stepResult(folder);
  const draft = `${folder}.${randomId()}.tmp`;
  mkdirSync(draft);
  try {
    const result = await fill(draft);
    writeWorkJson(join(draft, 'result.json'), result);
    renameSync(draft, folder);
    return result;
  } catch (error) {
    if (errorCode(error) === 'ENOTEMPTY' || errorCode(error) === 'EEXIST') return stepResult(folder);
    throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}

export function stepResult<Result>(folder: string): Result {
  return readJson<Result>(join(folder, 'result.json'));
}

/** Not synced: damage to work files is detected, and they can be made again. */
export function writeWorkJson(path: string, value: unknown): void {
  naming(path, () => writeFileSync(path, JSON.stringify(value)));
}
