// Attributes spelled as GPFS spells them.
import { constants } from 'node:fs';

/** A plain file system has no pools or filesets, so it shows those that every GPFS starts with. */
export const DEFAULT_POOL = 'system';
export const DEFAULT_FILESET = 'root';

export type HsmState = 'premigrated' | 'migrated';

/** As `ls -l` shows it. */
export function formatMode(mode: number): string {
  const triplet = (shift: number, special: number, letters: string): string => {
    const bits = mode >> shift;
    return (bits & 4 ? 'r' : '-') + (bits & 2 ? 'w' : '-') + (mode & special ? letters : '-x')[bits & 1];
  };
  return (
    '?pc?d?b?-?l?s???'[mode >> 12] + triplet(6, 0o4000, 'Ss') + triplet(3, 0o2000, 'Ss') + triplet(0, 0o1000, 'Tt')
  );
}

/** The letters of MISC_ATTRIBUTES. `locks` is as `Stat` gives it. */
export function formatMisc(mode: number, state?: HsmState, locks: number = 0): string {
  const kinds: Record<number, string> = {
    [constants.S_IFREG]: 'F',
    [constants.S_IFDIR]: 'D',
    [constants.S_IFLNK]: 'L',
  };
  const managed = (state ? 'M' : '') + (state === 'migrated' ? 'V' : '');
  return (kinds[mode & constants.S_IFMT] ?? 'O') + managed + (locks & 1 ? 'X' : '') + (locks & 2 ? 'a' : '');
}

const ERA_DAYS = 146_097;
const MAX_ERAS = 1e9;

/** The date of a day counted from 1970, in any year. */
export function formatDay(day: number): string {
  // The calendar repeats every 400 years, which brings any year within the reach of Date.
  const eras = Math.floor(day / ERA_DAYS);
  const date = new Date((day - eras * ERA_DAYS) * 86_400_000).toISOString();
  const year = Number(date.slice(0, 4)) + Math.max(-MAX_ERAS, Math.min(eras, MAX_ERAS)) * 400;
  return (year < 0 ? '-' : '') + String(Math.abs(year)).padStart(4, '0') + date.slice(4, 10);
}
