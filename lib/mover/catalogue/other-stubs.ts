import { nameToText } from '../../base/text/names.js';
import { type ByteString, toBuffer, toByteString, toText } from '../hsm/bytes.js';
import { reasonOf } from '../hsm/outcome.js';
import type { Session } from '../hsm/session.js';
import { inodeOf, isOffline } from '../hsm/stub/record.js';
import { type ContentIdentity, references } from './item.js';
import { paced } from './pace.js';
import type { CatalogueReader } from './reader.js';
import { type LiveFile, relianceOf, reliesOn } from './reliance.js';
import { Survey } from './survey.js';
import { filesBelow, servedTrees } from './trees.js';
import { fileAt, isAbsence, withInode } from './whereabouts.js';

/** The stubs that a short walk has found, by UUID. */
export interface Search {
  paths: Map<string, ByteString[]>;
  isWhole: boolean;
}

/** A few seconds' work. In larger trees, the catalogue learns of copies from scans. */
const MAX_SEARCHED_FILES = 50_000;

/** Looks for stubs that were copied or renamed since the last scan. */
export async function searchForStubs({ config, catalogue }: Session, signal?: AbortSignal): Promise<Search> {
  const roots = servedTrees(config);
  const search: Search = { paths: new Map(), isWhole: roots.length > 0 };
  const onError = (_: Buffer, error: unknown): void => {
    search.isWhole &&= isAbsence(error);
  };
  let searched = 0;
  for await (const path of paced(filesBelow(roots, onError), { signal })) {
    if (++searched > MAX_SEARCHED_FILES) return { ...search, isWhole: false };
    try {
      const file = fileAt(path);
      const { record, guesses = [] } = (file && relianceOf(catalogue, file)) ?? {};
      for (const uuid of record ? [record.uuid, ...guesses] : guesses)
        search.paths.set(uuid, [...(search.paths.get(uuid) ?? []), toByteString(path)]);
    } catch (error) {
      onError(path, error);
    }
  }
  return search;
}

/** Says which file besides `inode` may lack the content of this record, or gives undefined if none is known to. */
export function otherStubOf(
  { catalogue }: Session,
  record: ContentIdentity & { rebuilt?: boolean },
  inode: string,
  search?: Search,
): string | undefined {
  const isNeedy = (file: LiveFile | undefined): boolean =>
    file !== undefined && inodeOf(file.stat) !== inode && lacksContent(catalogue, file, record);
  const item = catalogue.byUuid(record.uuid);
  const others = (item ? references(item) : []).filter((file) => file.inode !== inode);
  try {
    const paths = [...(search?.paths.get(record.uuid) ?? []), ...others.map(({ path }) => path)];
    const named = paths.find((path) => isNeedy(fileAt(toBuffer(path))));
    if (named !== undefined) return `the stub ${toText(named)} still needs the object.`;
    for (const other of others) {
      const moved = withInode(
        other,
        (file, isNamed) => isNeedy(file) && (isNamed ? nameToText(file.path) : `that was ${toText(other.path)}`),
      );
      if (moved) return `the stub ${moved} still needs the object.`;
      const fate = item && new Survey(catalogue).fateOf(item, other);
      if (fate === 'unknown' || (fate === 'absent' && !search?.isWhole))
        return `the stub that was ${toText(other.path)} may still need the object. A whole scan would tell.`;
    }
  } catch (error) {
    return `another stub may need the object, and could not be read: ${reasonOf(error)}`;
  }
  const isFirstKnown = item?.files.some((file) => file.inode !== '' && file.inode !== inode);
  return record.rebuilt && !isFirstKnown && !search?.isWhole
    ? 'it was rebuilt from the object, which the first stub may still need.'
    : undefined;
}

function lacksContent(catalogue: CatalogueReader, file: LiveFile, content: ContentIdentity): boolean {
  const reliance = relianceOf(catalogue, file);
  return reliesOn(reliance, content) && (reliance.record?.uuid !== content.uuid || isOffline(reliance.record));
}
