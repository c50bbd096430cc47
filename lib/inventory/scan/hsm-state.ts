// What the built-in mover has done to the files that a scan meets.
import { constants } from 'node:fs';
import type { Stat } from '../../base/posix/statx.js';
import type { Branch } from '../../base/walk/branch.js';
import { bytesAsText } from '../../base/walk/directory.js';
import { addDamagedStub, emptyScanReport, type ScanReport } from '../../store/snapshot/scan-report.js';
import { LivePaths } from './live-path.js';
import type { HsmState } from './values.js';

export interface HsmLookup {
  /** The state of an entry, with the mode that it had before. Undefined for a resident file, and for all else. */
  stateOf(directory: Branch, name: Buffer, stat: Stat): { state: HsmState; mode: number } | undefined;
  /** Names the damaged stubs that were met. */
  report: ScanReport;
  close(): void;
}

/** A lookup costs a system call for each file, so a site without tiering does without. The caller must close it. */
export async function openHsmLookup(data: string | undefined): Promise<HsmLookup> {
  const [{ CONDITIONS, scanState }, { CatalogueReader }] = await Promise.all([
    import('../../mover/hsm/scan-state.js'),
    import('../../mover/catalogue/reader.js'),
  ]);
  const catalogue = new CatalogueReader(data, { maxAgeMs: 1000 });
  const paths = new LivePaths();
  const report = emptyScanReport();
  const stateOf: HsmLookup['stateOf'] = (directory, name, stat) => {
    if ((stat.mode & constants.S_IFMT) !== constants.S_IFREG) return undefined;
    const found = scanState(paths.of(directory, name, stat), stat, catalogue);
    if (found?.condition)
      addDamagedStub(report, bytesAsText(`${directory.path}/${name.toString('latin1')}`), CONDITIONS[found.condition]);
    return found && { state: found.state, mode: constants.S_IFREG | found.mode };
  };
  return { stateOf, report, close: () => catalogue.release() };
}
