import { percentEncode } from '../../lib/base/text/names.js';

export const DEFAULT_FIELDS = {
  size: 100,
  kballoc: 4,
  access: '2025-01-03 10:00:00.000000',
  create: '2025-01-01 08:30:00.125000',
  modify: '2025-01-02 09:15:45.500000',
  uid: 3100,
  gid: 410,
  heat: '+0.00000000000000E+000',
  pool: 'fast',
  mode: '-rw-r-----',
  misc: 'FAu',
};

let nextInode = 1;

/**
 * One line of a listing, as a string of bytes. `path` is text or a Buffer, and a field set to undefined is left out.
 * `kept` is what percent-encoding leaves alone, or null for GPFS's default escaping.
 */
export function line(path, { inode = nextInode++, generation = 1, ...fields } = {}, kept = '/|=') {
  const encode = (value) =>
    kept === null
      ? Buffer.from(value).toString('latin1').replaceAll('\\', '\\\\').replaceAll('\n', '\\n')
      : percentEncode(Buffer.from(value), kept);
  const pairs = Object.entries({ ...DEFAULT_FIELDS, ...fields }).filter(([, value]) => value !== undefined);
  return `${inode} ${generation} 0  ${encode(`|${pairs.map((pair) => pair.join('=')).join('|')}|`)} -- ${encode(path)}`;
}

/** The bytes of a listing with these lines. */
export const listingOf = (lines) => Buffer.from(lines.map((each) => `${each}\n`).join(''), 'latin1');
