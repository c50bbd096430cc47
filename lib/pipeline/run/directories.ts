import { realpathSync, statSync } from 'node:fs';
import { InputError, unlessMissing } from '../../base/errors.js';

/** This process need not mount the file system. The one that scans does. */
export const realIfPresent = (path: string): string => unlessMissing(() => realpathSync(path)) ?? path;

export function directoryAt(given: string): string {
  const path = unlessMissing(() => realpathSync(given));
  if (path === undefined)
    throw new InputError(
      `${given}: no such directory, and no device of that name in the site file or mounted from GPFS.`,
    );
  if (!statSync(path).isDirectory())
    throw new InputError(`${given} is not a directory. \`ilm ingest\` takes a listing.`);
  return path;
}
