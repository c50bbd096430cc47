import { chmodSync, mkdirSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { InputError } from '../base/errors.js';
import { randomId, readJsonIfPresent, writeAtomically } from '../base/files.js';

const FORMAT_VERSION = 1;

interface FormatFile {
  format: number;
  /** Seeds row fingerprints, so that file owners cannot craft a collision. */
  seed: string;
}

export function defaultDataDir(): string {
  return join(process.env.XDG_DATA_HOME || join(homedir(), '.local/share'), 'gpfs-ilm');
}

/** Refuses a directory in a format newer than ours. Gives undefined for one that we have not used yet. */
export function readFormat(data: string): FormatFile | undefined {
  const found = readJsonIfPresent<FormatFile>(join(data, 'format.json'));
  if (found === undefined || found.format <= FORMAT_VERSION) return found;
  throw new InputError(
    `${data} has format version ${found.format}, and this release reads up to ${FORMAT_VERSION}. Upgrade gpfs-ilm.`,
  );
}

/** Whether this is a data directory, and this user's. */
export function ownsDataDir(data: string): boolean {
  return readFormat(data) !== undefined && statSync(data).uid === process.geteuid?.();
}

/** Creates or checks the data directory before anything is written to it, and returns its real path. */
export async function prepareDataDir(path: string): Promise<string> {
  mkdirSync(path, { recursive: true, mode: 0o700 });
  const data = realpathSync(resolve(path));
  const { mode, uid } = statSync(data);
  const isOurs = readFormat(data) !== undefined;
  if (uid !== process.geteuid?.()) {
    throw new InputError(`${data} belongs to another user (uid ${uid}). Run as that user, or choose another --data.`);
  }
  // The directory holds everyone's file names, and what is recorded in it tells workers what they may do.
  if (mode & 0o027) {
    if (!isOurs && mode & 0o1000 && readdirSync(data).length > 0) {
      throw new InputError(
        `${data} is a shared folder. Give --data a folder of its own, such as ${join(data, 'ilm')}.`,
      );
    }
    chmodSync(data, mode & 0o2750);
  }
  if (!isOurs) {
    const { withLock } = await import('../base/posix/lock.js');
    await withLock(join(data, 'locks', 'format'), () => {
      // Written only once, since the file's inode is part of the directory's identity.
      if (readFormat(data)) return;
      const format: FormatFile = { format: FORMAT_VERSION, seed: randomId() };
      writeAtomically(join(data, 'format.json'), `${JSON.stringify(format)}\n`);
    });
  }
  return data;
}
