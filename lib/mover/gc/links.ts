import type { ByteString } from '../hsm/bytes.js';
import type { Endpoint } from '../hsm/remote/endpoint.js';
import { describe, readNote } from '../hsm/remote/objects.js';

/** The item that the note of a further name stands for. Undefined if `key` holds no such note, and no UUID if it is cold. */
export async function linkedUuid(
  endpoint: Endpoint,
  key: ByteString,
  signal?: AbortSignal,
): Promise<{ uuid?: string; size: number } | undefined> {
  const target = await endpoint.target();
  const info = await target.head(key, signal);
  if (info === undefined || describe(info)?.kind !== 'link') return undefined;
  if (info.isCold) return { size: info.size };
  const uuid = /^[\da-f-]{36}/.exec((await readNote(endpoint, key, info, signal)).toString('latin1'))?.[0];
  return uuid === undefined ? undefined : { uuid, size: info.size };
}
