import type { ByteString } from '../bytes.js';
import type { Condition } from '../scan-state.js';

/**
 * - ok: a local file refers to the object, or it describes a folder or link that exists.
 * - orphan: the served trees were read whole, and nothing in them does.
 * - unknown: nothing that could be read refers to it, but something that could not be read may.
 * - missing: a file needs a copy on this target, and it is gone, has the wrong size or was never made.
 * - corrupt: a file refers to it, and it holds other content.
 */
export type Status = 'ok' | 'orphan' | 'unknown' | 'missing' | 'corrupt';

export interface Finding {
  /** Empty for a stub whose object is not known. */
  target: string;
  key: ByteString;
  location?: ByteString;
  size: number;
  /** Absent in a plain listing. */
  status?: Status;
  path?: Buffer;
  /** What is wrong with the file at `path`. */
  condition?: Condition;
  reason?: string;
}
