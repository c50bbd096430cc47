import type { Stat } from '../../base/posix/statx.js';
import type { HsmState } from './values.js';

/** What the built-in mover has done to a regular file, with the mode that the file had before. */
export type HsmLookup = (directory: string, name: Buffer, stat: Stat) => { state: HsmState; mode: number } | undefined;

/** Gives undefined where no lookup is needed, since it costs a system call for each file. */
export async function loadHsmLookup(isTieringConfigured: boolean): Promise<HsmLookup | undefined> {
  if (!isTieringConfigured) return undefined;
  const { scanState } = await import('../../mover/hsm/scan-state.js');
  return (directory, name, stat) => scanState(Buffer.concat([Buffer.from(`${directory}/`, 'latin1'), name]), stat);
}
