import type { Stat } from '../../base/posix/statx.js';
import type { HsmState } from './values.js';

/** What the built-in mover has done to the regular file at `path`, with the mode that the file had before. */
export type HsmLookup = (path: Buffer, stat: Stat) => { state: HsmState; mode: number } | undefined;

/** Gives undefined where no lookup is needed, since it costs a system call for each file. */
export async function loadHsmLookup(isTieringConfigured: boolean): Promise<HsmLookup | undefined> {
  return isTieringConfigured ? (await import('../../mover/hsm/scan-state.js')).scanState : undefined;
}
