// What killed uploads leave: temporary files on FS targets, temporary objects on Google, and multipart uploads on S3.
import { posix } from 'node:path';
import { InputError } from '../../base/errors.js';
import type { Catalogue } from '../catalogue/catalogue.js';
import { isPart } from '../catalogue/import.js';
import type { Watch } from '../catalogue/pace.js';
import type { Endpoint } from '../hsm/remote/endpoint.js';
import type { Listed } from '../hsm/targets/target.js';
import type { Garbage } from './garbage.js';

export type Upload = Required<Listed> & { id?: string };

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;
const LOCK_WAIT_MS = 1000;

/** For how long an upload must have stood still. No lock tells of another site's uploads, or of Google's parts. */
export function abandonedAfter({ config }: Endpoint, graceMs: number, isShared: boolean): number {
  const least = isShared ? DAY_MS : config.service.type === 'Google' ? HOUR_MS : 0;
  return Math.max(least, Math.min(graceMs, 7 * DAY_MS));
}

/** `listed` are the parts that the target's listing showed. */
export async function* uploadsOn(endpoint: Endpoint, listed: Listed[], { signal }: Watch): AsyncGenerator<Upload> {
  // The parts of one upload to Google share a folder, and are as young as the youngest.
  const groupOf = ({ key }: Listed): string => (endpoint.config.service.type === 'FS' ? key : posix.dirname(key));
  const touched = new Map<string, number>();
  for (const part of listed) touched.set(groupOf(part), Math.max(touched.get(groupOf(part)) ?? 0, timeOf(part)));
  for (const part of listed) yield { key: part.key, size: part.size, modified: touched.get(groupOf(part)) ?? 0 };
  try {
    yield* (await endpoint.target()).uploads?.(endpoint.storeRoot, signal) ?? [];
  } catch (error) {
    signal?.throwIfAborted();
    endpoint.log.warn(`unfinished uploads could not be listed on ${endpoint.explain(error)}`);
  }
}

const timeOf = ({ modified }: Listed): number => modified ?? Number.POSITIVE_INFINITY;

/** Gives false, having removed nothing, if the upload has gone on since it was chosen, or a mover is at it. */
export async function removeParts(
  catalogue: Catalogue,
  endpoint: Endpoint,
  garbage: Garbage,
  signal?: AbortSignal,
): Promise<boolean> {
  const { key, upload } = garbage;
  if (!(upload ? key.startsWith(endpoint.storeRoot) : key.startsWith(endpoint.retrieveRoot) && isPart(endpoint, key)))
    throw new InputError('it is no part of an upload to this target.');
  const remove = (): Promise<boolean> => removeIfIdle(endpoint, garbage, signal);
  const patience = AbortSignal.timeout(LOCK_WAIT_MS);
  const uuid = /\.ilm-([\da-f-]{36})\.tmp$/.exec(key)?.[1];
  try {
    return await (uuid ? catalogue.holding(uuid, patience, remove) : endpoint.holdingName(key, patience, remove));
  } catch (error) {
    if (patience.aborted && (error as Error).name === 'AbortError' && !signal?.aborted) return false;
    throw error;
  }
}

async function removeIfIdle(endpoint: Endpoint, garbage: Garbage, signal?: AbortSignal): Promise<boolean> {
  const { key, upload, touched = 0 } = garbage;
  const target = await endpoint.target();
  if (upload !== undefined) {
    for await (const found of target.uploads?.(key, signal) ?? []) {
      if (found.id === upload && found.modified > touched) return false;
    }
    await target.abortUpload?.(key, upload, signal);
    return true;
  }
  const group = endpoint.config.service.type === 'FS' ? key : `${posix.dirname(key)}/`;
  for await (const part of target.list(group, signal)) if (timeOf(part) > touched) return false;
  await target.remove(key, signal);
  return true;
}
