import { type ByteString, toText } from '../bytes.js';
import { configuredName, nameByUuid, type ObjectName, RESERVED } from '../config/naming.js';
import type { Target } from '../targets/target.js';
import type { Endpoint } from './endpoint.js';

export interface Candidate extends ObjectName {
  suffix?: string;
}

// Ngenea's own limit. It also keeps a record with a few copies within one block of extended attributes.
const MAX_LOCATION_BYTES = 1022;

/** The names to try for a path's object, in order: as configured, with the UUID added, and the UUID alone. */
export function candidateNames(endpoint: Endpoint, target: Target, path: Buffer, uuid: string): Candidate[] {
  const names = ['', `.${uuid}`].flatMap((suffix) => {
    const name = configuredName(endpoint.config, path, suffix);
    const fits = name && name.location.length <= MAX_LOCATION_BYTES && isUsable(endpoint, target, name.key);
    return fits && !name.key.endsWith('/') ? [{ ...name, suffix }] : [];
  });
  return [...names, nameByUuid(endpoint.config, uuid)];
}

export function isUsable({ storeRoot }: Endpoint, target: Target, key: ByteString): boolean {
  const below = key.slice(storeRoot.length);
  return below !== '' && !`${below}/`.startsWith(RESERVED) && !/(^|\/)\.\.?(\/|$)/.test(below) && target.accepts(key);
}

/** The key that the objects of a folder's files start with, where the naming keeps folders. */
export function folderKey({ config }: Endpoint, folder: Buffer): ByteString | undefined {
  const key = configuredName(config, Buffer.concat([folder, Buffer.from(folder.length > 1 ? '/x' : 'x')]))?.key;
  return key === 'x' || key?.endsWith('/x') ? key.slice(0, -1) : undefined;
}

export const shadowFolderKey = (key: ByteString): ByteString => key.replace(/([^/]+)\/$/, '.$1.xattr');

export const quoted = (key: ByteString): string => `"${toText(key)}"`;
