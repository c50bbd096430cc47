import type { FileRequest, Outcome } from '../../mover/hsm/outcome.js';
import type { BatchOptions, Session } from '../../mover/hsm/session.js';
import type { RecallPriority } from '../../mover/hsm/targets/target.js';

export const MOVES = ['migrate', 'premigrate', 'recall'] as const;
export type Move = (typeof MOVES)[number];

/** What a policy's OPTS may choose. */
export interface MoveOptions {
  configFile?: string;
  premigrate?: boolean;
  defaultStubSize?: number;
  forceStubSize?: number;
  /** Keeps the remote copy on recall, whatever the target's DeleteOnRecall says. */
  keepRemote?: boolean;
  endpoints?: string[];
  excludeEndpoints?: string[];
  unwatchedStubs?: boolean;
}

export interface FileMover {
  name: 'Ngenea' | 'built-in mover';
  /** Only the built-in mover can be asked what it would do. */
  session?: Session;
  /**
   * Gives one outcome for each file, in order, and never throws for a file's sake. An outcome comes from the file's
   * live state. Calls may overlap, and repeating one moves nothing twice. No symlink is followed.
   */
  move(
    action: Move,
    files: readonly FileRequest[],
    options?: BatchOptions & { priority?: RecallPriority },
  ): Promise<Outcome[]>;
  close(): Promise<void>;
}
