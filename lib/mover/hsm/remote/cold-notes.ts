// Our own small objects are stored warm, but a bucket's lifecycle rule can move them to a class that cannot be read.
import type { ByteString } from '../bytes.js';
import { Stop } from '../outcome.js';
import type { Endpoint } from './endpoint.js';
import { quoted } from './names.js';

export interface ColdObject {
  endpoint: Endpoint;
  key: ByteString;
}

/** Nothing may be made from older or guessed metadata instead. */
export class ColdNotes extends Error {
  constructor(readonly objects: [ColdObject, ...ColdObject[]]) {
    super(`its metadata is in ${quoted(objects[0].key)}, which is in cold storage.`);
  }

  /** Asks for the objects, and gives the result for their file. */
  async thaw(signal?: AbortSignal): Promise<Stop> {
    for (const { endpoint, key } of this.objects) {
      try {
        await (await endpoint.target()).restore?.(key, signal);
      } catch (error) {
        throw new Error(`${this.message} It could not be asked for on ${endpoint.explain(error)}`, { cause: error });
      }
    }
    return this.waiting(`Target ${this.objects[0].endpoint.name} has been asked to bring it back. Try again later.`);
  }

  waiting(nextStep: string): Stop {
    return new Stop({ status: 'waiting', bytes: 0, reason: `waiting for restore: ${this.message} ${nextStep}` });
  }
}

/** If `action` meets cold notes, they are asked for, and its file is reported as waiting. */
export async function thawing<T>(signal: AbortSignal | undefined, action: () => Promise<T> | T): Promise<T> {
  try {
    return await action();
  } catch (error) {
    throw error instanceof ColdNotes ? await error.thaw(signal) : error;
  }
}
