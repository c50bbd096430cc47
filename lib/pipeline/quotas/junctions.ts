// Joins quotas to filesets, and filesets to tlds.
import { InputError } from '../../base/errors.js';
import { printable } from '../../base/text/names.js';
import { isWithin } from '../../site/grants.js';
import type { Allowance, Quota } from '../../store/quotas/reading.js';
import type { FilesetRow, QuotaRow } from './tables.js';

export interface Layout {
  device: string;
  /** GPFS's name for the device's file system, if that is known. */
  fileSystem?: string;
  /** The directories that the snapshot covers. */
  tops: string[];
  roots: string[];
}

type Fileset = Omit<FilesetRow, 'fileSystem'>;

/** Output may cover several file systems, as that of `mmrepquota -a` does. Gives the name of the device's. */
export function chooseFileSystem(rows: QuotaRow[], filesets: FilesetRow[], layout: Layout): string | undefined {
  const names = [...new Set(rows.map((row) => row.fileSystem))];
  const { device, fileSystem, tops } = layout;
  if (names.length === 0 || (names.length === 1 && fileSystem === undefined)) return names[0];
  const wanted = fileSystem ?? device;
  if (names.includes(wanted)) return wanted;
  const holders = new Set(
    filesets.filter(({ junction }) => junction && touches(junction, tops)).map((each) => each.fileSystem),
  );
  const holding = names.filter((name) => holders.has(name));
  if (fileSystem === undefined && holding.length === 1) return holding[0];
  throw new InputError(
    `The output is of ${printable(names.slice(0, 10).join(', '))}, and not of ${wanted}. Save that of the device's file system, or name it as devices.${device}.gpfs_device.`,
  );
}

/** The rows and the filesets must be of one file system. */
export function placeQuotas(rows: QuotaRow[], filesets: Fileset[], layout: Layout): Quota[] {
  const byName = new Map(filesets.map((each) => [each.name, each]));
  const byId = new Map(filesets.map((each) => [String(each.id), each]));
  // With -n, GPFS gives a fileset's number for its name.
  const filesetOf = ({ fileset = '', filesetId }: QuotaRow): Fileset | undefined =>
    fileset === filesetId ? byId.get(fileset) : byName.get(fileset);
  const placeOf = placer(filesets, layout);
  // Outputs that were joined, such as those of -j and of no flag, may repeat a row.
  const unique = [...new Map(rows.map((row) => [`${row.kind}:${row.id}:${row.filesetId}`, row])).values()];
  const spaceOf = (fileset: Fileset): string => fileset.inodeSpace ?? `of ${fileset.id}`;
  const inodesBySpace = new Map<string, number>();
  for (const row of unique) {
    const fileset = row.kind === 'fileset' && filesetOf(row);
    if (fileset) inodesBySpace.set(spaceOf(fileset), (inodesBySpace.get(spaceOf(fileset)) ?? 0) + row.inodes.used);
  }
  const inodeSpaceOf = (fileset: Fileset): Allowance | undefined =>
    fileset.maxInodes ? { used: inodesBySpace.get(spaceOf(fileset)) ?? 0, hard: fileset.maxInodes } : undefined;
  return unique.map((row): Quota => {
    const { kind, id, name, kib, inodes } = row;
    const fileset = filesetOf(row);
    if (!fileset) return { kind, id, name, fileset: row.fileset, kib, inodes };
    const placed = { kind, id, name, fileset: fileset.name, ...placeOf(fileset), kib, inodes };
    return kind === 'fileset' ? { ...placed, name: fileset.name, inodeSpace: inodeSpaceOf(fileset) } : placed;
  });
}

/** What an earlier reading knew of the filesets. It does not tell which of them share an inode space. */
export function filesetsIn(quotas: Quota[]): Fileset[] {
  return quotas
    .filter(({ kind, place }) => kind === 'fileset' && place !== undefined)
    .map(({ id, name, junction }) => ({ id, name, junction }));
}

type Placement = Pick<Quota, 'junction' | 'place' | 'tld'>;

function placer(filesets: Fileset[], { tops, roots }: Layout): (fileset: Fileset) => Placement {
  const longestFirst = (paths: string[]): string[] => paths.toSorted((a, b) => b.length - a.length);
  const junctions = longestFirst(filesets.flatMap(({ junction }) => junction ?? []));
  // Of the filesets above a directory, only the nearest holds its files.
  const holders = new Set(tops.map((top) => junctions.find((junction) => isWithin(top, junction))));
  const prefixes = longestFirst(roots.map((root) => root.replace(/\/*$/, '/')));
  return ({ junction }) => {
    if (junction === undefined) return { place: 'unlinked' };
    if (!holders.has(junction) && !tops.some((top) => isWithin(junction, top))) return { junction, place: 'outside' };
    const root = prefixes.find((prefix) => isWithin(junction, prefix));
    const [tld, below] = root === undefined ? [] : junction.slice(root.length).split('/');
    return tld ? { junction, place: below === undefined ? 'tld' : 'below', tld } : { junction, place: 'device' };
  };
}

function touches(junction: string, tops: string[]): boolean {
  return tops.some((top) => isWithin(junction, top) || isWithin(top, junction));
}
