import type { ByteString } from '../bytes.js';
import { statusOf } from '../targets/faults.js';
import { type ObjectInfo, TargetTrouble } from '../targets/target.js';
import type { Endpoint } from './endpoint.js';

/**
 * Looks up an object that should exist. A look-up also gets 404 from a misnamed bucket, and from a gateway whose server
 * is down. Only then does a listing get it too, and that error is thrown rather than the object given up for gone.
 */
export async function headOfKnown(
  endpoint: Endpoint,
  key: ByteString,
  signal?: AbortSignal,
): Promise<ObjectInfo | undefined> {
  const target = await endpoint.target();
  const info = await target.head(key, signal);
  if (info !== undefined || endpoint.config.service.type === 'FS') return info;
  try {
    // A listed name means that the server has come back in between.
    for await (const listed of target.list(key, signal))
      return listed.key === key ? target.head(key, signal) : undefined;
  } catch (error) {
    // An account may well lack the right to list.
    if (statusOf(error) === 404 || error instanceof TargetTrouble || signal?.aborted) throw error;
  }
  return undefined;
}
