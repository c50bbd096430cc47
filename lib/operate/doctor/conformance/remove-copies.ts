// Takes the trial file's copies off the targets again.
import { existsSync, rmdirSync } from 'node:fs';
import { posix } from 'node:path';
import { describeError } from '../../../base/errors.js';
import { deleteObject, recordedSources } from '../../../mover/hsm/actions/delete-remote.js';
import { type ByteString, baseName, parentOf, toBuffer, toByteString, toText } from '../../../mover/hsm/bytes.js';
import { configuredName } from '../../../mover/hsm/config/naming.js';
import type { Endpoint } from '../../../mover/hsm/remote/endpoint.js';
import type { Session } from '../../../mover/hsm/session.js';
import { FsMetadata } from '../../../mover/hsm/targets/fs-metadata.js';
import type { Context } from '../../../site/context.js';
import { siteConfigFile } from '../../../tiering/movers/choose.js';
import type { FileMover } from '../../../tiering/movers/file-mover.js';
import { callWithPaths, findNgenea, readStates } from '../../../tiering/movers/programs.js';

/** Call it before the file is moved. The function that it gives removes the copies, and names what is left. */
export function prepareRemoval(context: Context, { session }: FileMover, path: Buffer): () => Promise<string[]> {
  if (!session) return () => removeWithNgenea(context, path);
  // Notes of the folders above would be left behind, or would replace the site's own.
  for (const { config } of session.endpoints) config.saveFolders = false;
  const newFolders = session.endpoints.flatMap((endpoint) => foldersToCome(endpoint, path));
  return async () => {
    const leftovers = await removeObjects(session, path);
    for (const folder of newFolders.sort((a, b) => b.length - a.length)) removeIfEmpty(folder);
    return leftovers;
  };
}

/** The file's name is random, so an object under that name is the trial's even if no record was written. */
async function removeObjects(session: Session, path: Buffer): Promise<string[]> {
  const copies = session.catalogue.byPath(path).flatMap(({ item }) => item.copies);
  const randomName = toByteString(baseName(parentOf(path)));
  const named = session.endpoints.flatMap((endpoint) => {
    const key = configuredName(endpoint.config, path)?.key;
    return key?.includes(randomName) ? [{ endpoint, key: endpoint.toRetrieveSide(key) }] : [];
  });
  const leftovers = new Set<string>();
  for (const { endpoint, key } of [...recordedSources(session, copies), ...named]) {
    await deleteObject(endpoint, key).catch((error: unknown) => {
      leftovers.add(`The object ${toText(key)} may be left on ${endpoint.explain(error)}`);
    });
  }
  return [...leftovers];
}

/** The folders that storing the file would make on a file system target. */
function foldersToCome({ config }: Endpoint, path: Buffer): ByteString[] {
  const key = configuredName(config, path)?.key;
  if (key === undefined || config.service.type !== 'FS') return [];
  return [key, new FsMetadata(config.service).shadowOf(key)].flatMap((file) => {
    const folders: ByteString[] = [];
    for (let folder = posix.dirname(file); !existsSync(toBuffer(folder)); folder = posix.dirname(folder))
      folders.push(folder);
    return folders;
  });
}

function removeIfEmpty(folder: ByteString): void {
  try {
    rmdirSync(toBuffer(folder));
  } catch {
    // It was never made, or another mover has stored something there since.
  }
}

async function removeWithNgenea(context: Context, path: Buffer): Promise<string[]> {
  try {
    const { programs, trouble } = await findNgenea(context.site.tiering?.ngenea_bin);
    if (!programs) throw new Error(trouble);
    const isResident = async (): Promise<boolean> => (await readStates(programs.ngls, [path]))[0] === 'resident';
    if (!existsSync(path) || (await isResident())) return [];
    const flags = [`--config-file=${siteConfigFile(context)}`, '--delete-remote'];
    const { isOk, stderr } = await callWithPaths(programs.ngrecall, flags, [path]);
    if (isOk && (await isResident())) return [];
    throw new Error(stderr.trim().split('\n').at(-1) || 'ngls does not call the file resident.');
  } catch (error) {
    return [`Ngenea may still hold an object for ${path}: ${describeError(error)}`];
  }
}
