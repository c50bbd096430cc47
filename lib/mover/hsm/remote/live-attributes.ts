import { descriptorPath } from '../../../base/posix/pin.js';
import type { ManagedFile } from '../stub/managed-file.js';
import { type Copy, isOffline, type StubRecord } from '../stub/record.js';
import { isMerelyTouched } from '../stub/written.js';
import { type Attributes, digestOf, readAttributes } from './attributes.js';
import type { Endpoint } from './endpoint.js';
import { refreshAttributes } from './store.js';

type Warn = (message: string) => void;

/** The attributes that a managed file has now, with the mode and times that a stub stands for. */
export function liveAttributes(
  file: ManagedFile,
  record: StubRecord,
  path: Buffer,
  { config }: Endpoint,
  warn: Warn,
): Attributes {
  const stat = file.stat();
  const mode = record.phase === 'premigrated' ? undefined : file.withLiveOwner(record).mode;
  const read = (): Attributes => readAttributes(file.fd, stat, path, config, warn, mode);
  const attributes = isOffline(record) ? file.borrowing(0o400, read) : read();
  if (record.phase === 'partial') return { ...attributes, atime: record.atime, mtime: record.mtime };
  // A restore finds content by its time, so the time of a later write must never be put on the object.
  return isMerelyTouched(descriptorPath(file.fd), stat, record) ? attributes : { ...attributes, mtime: record.mtime };
}

/** Tells a target of a chmod, chown or ACL since the copy was made. Gives the copy as the record should list it. */
export async function refreshCopy(
  endpoint: Endpoint,
  copy: Copy,
  update: { uuid: string; attributes: Attributes; signal?: AbortSignal },
): Promise<Copy> {
  const digest = digestOf(update.attributes);
  const [holding] = endpoint.holdings([copy]);
  if (copy.attributes === digest || holding === undefined) return copy;
  const info = await (await endpoint.target()).head(holding.key, update.signal);
  if (info === undefined) return copy;
  await refreshAttributes(endpoint, info, update);
  return { ...copy, attributes: digest };
}
