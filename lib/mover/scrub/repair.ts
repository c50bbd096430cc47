import { isDeepStrictEqual } from 'node:util';
import { percentEncode } from '../../base/text/names.js';
import { attestedFiles } from '../catalogue/item.js';
import { percentDecode, toBuffer } from '../hsm/bytes.js';
import { isPlainPath, serves } from '../hsm/config/naming.js';
import type { Content } from '../hsm/content/content.js';
import type { Attributes } from '../hsm/remote/attributes.js';
import { ColdNotes } from '../hsm/remote/cold-notes.js';
import type { Endpoint } from '../hsm/remote/endpoint.js';
import { liveAttributes } from '../hsm/remote/live-attributes.js';
import { describe, loadAttributes } from '../hsm/remote/objects.js';
import { putBack, secureCopy, type Upload } from '../hsm/remote/store.js';
import { type Session, warnerFor } from '../hsm/session.js';
import { type Copy, inodeOf } from '../hsm/stub/record.js';
import type { Verdict } from './check.js';
import { servedName } from './demand.js';
import { isSameCopy, type Subject, withSubjectFile } from './subject.js';

/** What the first object of this content said about itself. A further copy says the same, so that rebuilds agree. */
export interface Origin {
  attributes?: Attributes;
  saved?: number;
  /** Why there are no attributes, if they are in cold storage. */
  cold?: Error;
}

export async function originOf(
  { uuid, item }: Subject,
  verdicts: Verdict[],
  { signal, thaw }: { signal?: AbortSignal; thaw?: boolean },
): Promise<Origin> {
  let saved: number | undefined;
  let notes: ColdNotes | undefined;
  for (const { endpoint, key, info: known } of verdicts) {
    try {
      const info = known ?? (await (await endpoint.target()).head(key, signal));
      const description = info && describe(info);
      if (info === undefined || description?.uuid !== uuid) continue;
      saved = description.saved;
      const attributes = await loadAttributes(endpoint, info, signal);
      if (attributes) return { attributes, saved };
    } catch (error) {
      // The next copy, the file or the catalogue tells.
      if (error instanceof ColdNotes) notes = error;
    }
  }
  const cold = thaw ? await notes?.thaw(signal) : notes?.waiting('Add --thaw to ask for it.');
  return {
    cold,
    saved: saved ?? (item && Math.floor(Math.min(Date.now(), ...item.copies.map(({ stored }) => stored)))),
  };
}

/** Stores the content on a target: in the place of the `bad` copy if it can, so that every stub that names it is mended. */
export async function makeCopy(
  session: Session,
  subject: Subject,
  { endpoint, bad }: { endpoint: Endpoint; bad?: Verdict },
  {
    content,
    origin,
    signal = new AbortController().signal,
  }: { content: Content; origin: Origin; signal?: AbortSignal },
): Promise<Copy> {
  const first = origin.attributes && toBuffer(percentDecode(origin.attributes.path));
  const served = [first, subject.path].find((name) => name && isPlainPath(name) && serves(endpoint.config, name));
  const path = served ?? servedName(endpoint.config, subject.item) ?? subject.path;
  const attributes = await attributesOf(session, subject, endpoint, origin, signal);
  const upload: Upload = {
    path,
    uuid: subject.uuid,
    content,
    attributes: {
      ...attributes,
      path: percentEncode(path, '/'),
      folders: path.equals(subject.path) ? attributes.folders : origin.attributes?.folders,
    },
    known: [],
    isLastChance: false,
    saved: origin.saved,
    signal,
    check: () => {},
  };
  const verifiedTag = bad?.fault?.problem === 'bare' ? bad.copy.tag : undefined;
  return (bad && (await putBack(endpoint, bad.copy.location, upload, verifiedTag))) ?? secureCopy(endpoint, upload);
}

async function attributesOf(
  session: Session,
  subject: Subject,
  endpoint: Endpoint,
  { attributes: stored, cold }: Origin,
  signal: AbortSignal,
): Promise<Attributes> {
  const { path, item } = subject;
  const live = await withSubjectFile(subject, signal, (file, record) =>
    // A copy of a stub does not speak for the file that the object came from.
    (stored ?? cold) && record.inode !== inodeOf(file.stat())
      ? stored
      : liveAttributes(file, record, path, endpoint, warnerFor(session, path)),
  );
  const attributes = live ?? stored;
  if (attributes) return attributes;
  if (cold) throw cold;
  const [file] = item ? attestedFiles(item).sort((a, b) => b.seen - a.seen) : [];
  if (file === undefined) throw new Error('nothing records its owner and mode.');
  const { mode, uid, gid, atime, mtime, inode } = file;
  // It may have had an ACL, whose mask these group bits would be.
  return { path: '', mode, uid, gid, atime, mtime, inode, xattrs: {}, plainMode: mode & 0o7700 };
}

/** Makes the file's record and the catalogue name these verified copies. `gc` cannot take them meanwhile. */
export async function adoptCopies(
  session: Session,
  subject: Subject,
  made: { endpoint: Endpoint; copy: Copy; bad?: Verdict }[],
  signal?: AbortSignal,
): Promise<void> {
  const { catalogue } = session;
  const whileHeld = (save: () => void): Promise<boolean> =>
    catalogue.holding(subject.uuid, signal, async () => {
      for (const { endpoint, copy, bad } of made) {
        const [holding] = endpoint.holdings([copy]);
        if (!holding || !(await (await endpoint.target()).head(holding.key, signal)))
          throw new Error(`the new copy on target ${endpoint.name} was deleted during the repair.`);
        catalogue.recordCopy(subject, copy, 'verified');
        if (bad?.fault?.problem === 'missing' && !isSameCopy(bad.copy, copy))
          catalogue.recordCopy(subject, bad.copy, 'deleted');
      }
      save();
      return true;
    });
  const isSaved = await withSubjectFile(subject, signal, (file, record) =>
    whileHeld(() => {
      const isReplaced = (old: Copy): boolean =>
        made.some(({ copy, bad }) => copy.key === old.key || (bad && isSameCopy(bad.copy, old)));
      const copies = [...record.copies.filter((old) => !isReplaced(old)), ...made.map(({ copy }) => copy)];
      file.save({ ...record, copies });
    }),
  );
  if (!isSaved) await whileHeld(() => {});
}

/** Sets the tags in a file's record. A copy without one is read back before a migration relies on it. */
export async function retag(subject: Subject, copies: Copy[], signal?: AbortSignal): Promise<void> {
  const retagged = (all: Copy[]): Copy[] =>
    all.map((old) => {
      const checked = copies.find((copy) => isSameCopy(copy, old));
      return checked && checked.tag !== old.tag ? { ...old, tag: checked.tag } : old;
    });
  if (isDeepStrictEqual(retagged(subject.copies), subject.copies)) return;
  await withSubjectFile(subject, signal, (file, record) => file.save({ ...record, copies: retagged(record.copies) }));
}
