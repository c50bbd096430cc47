import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { unlessMissing } from '../../../base/errors.js';
import { readJsonIfPresent, writeAtomically } from '../../../base/files.js';
import type { ByteString } from '../../hsm/bytes.js';
import { hashOf } from '../../hsm/content/hash.js';
import { catalogueFolder, prepareFolder } from './folder.js';

/** The last time that every known file of a tree was looked for. It saves writing `seen` for each that is unchanged. */
export interface Sighting {
  root: ByteString;
  /** A scan's snapshot, or a walk of all the live trees. */
  by: 'scan' | 'walk';
  began: number;
}

const SIGHTING = '.v1.seen';

export function saveSighting(data: string, sighting: Sighting): void {
  const folder = catalogueFolder(data);
  prepareFolder(folder);
  const name = hashOf('sha256', `${sighting.by} ${sighting.root}`).slice(0, 16) + SIGHTING;
  writeAtomically(join(folder, name), JSON.stringify(sighting));
}

export function readSightings(data: string): Sighting[] {
  const folder = catalogueFolder(data);
  const names = (unlessMissing(() => readdirSync(folder)) ?? []).filter((name) => name.endsWith(SIGHTING));
  return names.flatMap((name) => {
    try {
      return readJsonIfPresent<Sighting>(join(folder, name)) ?? [];
    } catch {
      // Without it, files only seem to have been seen longer ago.
      return [];
    }
  });
}
