import * as crypto from 'node:crypto';

/** A digest in hex. The one-shot call of Node 20.12 and later leaves the collector no native object to finalize. */
export const hashOf: (algorithm: string, data: string | Buffer) => string =
  crypto.hash ?? ((algorithm, data): string => crypto.createHash(algorithm).update(data).digest('hex'));
