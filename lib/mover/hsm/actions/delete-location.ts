import { lstatSync } from 'node:fs';
import { InputError } from '../../../base/errors.js';
import { type ByteString, toBuffer } from '../bytes.js';
import { retrieveKey } from '../config/naming.js';
import type { Outcome, Result } from '../outcome.js';
import { Catalog } from '../remote/catalog.js';
import { attempt, type Session } from '../session.js';
import { forceDelete } from './delete-remote.js';
import { type Overrides, recallFiles } from './recall.js';

/** Deletes the object at a location. Without `force`, its file must first be recalled and pass the usual checks. */
export function deleteAtLocation(session: Session, location: ByteString, options: Overrides): Promise<Outcome> {
  return attempt(toBuffer(location), options.signal, async (): Promise<Result> => {
    for (const endpoint of session.endpoints) {
      const key = retrieveKey(endpoint.config, location);
      if (key === undefined) continue;
      const explained = (error: unknown): never => {
        throw new Error(endpoint.explain(error));
      };
      if (options.force && (await forceDelete(session, endpoint, key, options.signal).catch(explained)))
        return { status: 'done', bytes: 0 };
      const entry = await new Catalog(endpoint, () => {}, options.signal).entry(key).catch(explained);
      if (entry === undefined) continue;
      if (!entry.path || !lstatSync(entry.path, { throwIfNoEntry: false })?.isFile()) {
        throw new InputError(
          'its file is not where it was, so this may be the only copy. Add --force to delete it anyway.',
        );
      }
      const [outcome] = await recallFiles(session, [entry.path], { ...options, deleteRemote: true, location });
      if (outcome) return outcome;
    }
    throw new InputError('no chosen target holds an object at this location. See ilm ngscan.');
  });
}
