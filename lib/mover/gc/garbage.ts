import type { DuckDbLimits } from '../../base/duckdb.js';
import type { Watch } from '../catalogue/pace.js';
import type { ByteString } from '../hsm/bytes.js';
import type { Trouble } from '../hsm/trouble.js';

/** Plain JSON. */
export interface GcScope {
  device: string;
  graceMs: number;
  /** `ngenea_conf` under `[tiering]` if not given. */
  configFile?: string;
}

export interface GcOptions extends Watch {
  warn?(message: string): void;
  limits?: DuckDbLimits;
}

/** Something on a target that nothing needs. It is plain JSON, and only advice: it is checked again before it goes. */
export interface Garbage {
  /** A file's content, the note of one more name of such a file, or the remains of an upload. */
  kind: 'object' | 'link' | 'parts';
  target: string;
  /** Its name on the target, as text. `key` is the exact one. */
  object: string;
  bytes: number;
  /** The last name of its file, as text. */
  path?: string;
  key: ByteString;
  /** The item that an object or a link belongs to. */
  uuid?: string;
  /** The id of a multipart upload. */
  upload?: string;
  /** When an upload last grew. */
  touched?: number;
  /** When it was chosen, in milliseconds since 1970. */
  chosen: number;
}

/** Why an object is kept, in words that follow "because". */
export const SPARED = {
  needed: 'a file refers to it',
  unseen: 'a file that refers to it may still exist',
  unmounted: 'its file may be on a file system that is not mounted (if it is gone, run ilm catalogue --write-off)',
  lookalike: 'a file of zeros has its name and size, as a plain copy of its stub would',
  snapshot: 'a kept snapshot refers to it',
  recent: 'it was in use after the latest scan began',
  grace: 'its grace time has not passed',
  elsewhere: 'it belongs to another device',
  foreign: 'it may belong to another site',
  unknown: 'nothing tells whose it is',
  cold: 'it is a note in cold storage, and cannot be read',
  uploading: 'its upload may still be running',
} as const;

export type SpareReason = keyof typeof SPARED;

export interface Amount {
  objects: number;
  bytes: number;
}

export interface GarbageSummary extends Amount {
  spared: Partial<Record<SpareReason, Amount>>;
  /** Sentences for a person. */
  notes: string[];
}

export interface GarbageOutcome {
  garbage: Garbage;
  /** What is already gone counts as done, so that a batch can be repeated. */
  status: 'done' | 'skipped' | 'failed';
  /** It failed because its target is throttling or away. */
  trouble?: Trouble;
  reason?: string;
}
