// Folders, symlinks and further names have notes on the targets. A new target needs them as it needs the content.
import { fstatSync } from 'node:fs';
import { NoteKeeper } from '../hsm/actions/save-notes.js';
import { serves } from '../hsm/config/naming.js';
import { digestOf } from '../hsm/remote/attributes.js';
import { liveAttributes } from '../hsm/remote/live-attributes.js';
import { findNote } from '../hsm/remote/notes.js';
import { type Session, withLiveFile } from '../hsm/session.js';
import { inodeOf } from '../hsm/stub/record.js';
import { type Subject, withSubjectFile } from './subject.js';

/** Saves a folder's or symlink's note on every target, if one target has it and another lacks it. */
export function mendNote(session: Session, path: Buffer, signal?: AbortSignal): Promise<void> {
  return withLiveFile(path, async (pinned) => {
    const stat = fstatSync(pinned, { bigint: true });
    if (!stat.isDirectory() && !stat.isSymbolicLink()) return;
    const kind = stat.isDirectory() ? 'folder' : 'symlink';
    const served = kind === 'folder' ? Buffer.concat([path, Buffer.from('/x')]) : path;
    const keepers = session.endpoints.filter(({ keepsMetadata }) => keepsMetadata);
    if (keepers.length < 2) return;
    const keys = await Promise.all(keepers.map((endpoint) => findNote(endpoint, kind, path, signal)));
    const isLacking = keepers.some(({ config }, at) => !keys[at] && serves(config, served));
    if (isLacking && keys.some(Boolean)) await new NoteKeeper(session, signal).saveNamed(path, pinned, stat);
  });
}

/** Tells the targets of a file's present name, owner and mode, if it has new copies or those have changed. */
export async function mendAround(
  session: Session,
  notes: NoteKeeper,
  subject: Subject,
  { hasNewCopies, signal }: { hasNewCopies: boolean; signal?: AbortSignal },
): Promise<void> {
  const { path } = subject;
  await withSubjectFile(subject, signal, async (file, record) => {
    const isOutdated = session.endpoints.some((endpoint) => {
      const copy = record.copies.find(({ key }) => key === endpoint.config.storageKey);
      return copy && copy.attributes !== digestOf(liveAttributes(file, record, path, endpoint, () => {}));
    });
    // The name that made the new copies need not be the file's only one.
    const stat = file.stat();
    const hasOtherNames = stat.nlink > 1n || record.inode !== inodeOf(stat);
    if (hasNewCopies || hasOtherNames || isOutdated) await notes.saveAround(path, file.fd, record);
  });
}
