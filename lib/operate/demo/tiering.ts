// The demo's policy, and what it needs to prove that a recall gives a file back as it was.
import { constants, readFileSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import { withFile } from '../../base/files.js';
import type { TierSummary } from '../../pipeline/run/tier-summary.js';
import { readPlanFile } from '../../policy/plan/plan-file.js';
import { PLAN_FILES, planPath } from '../../tiering/plan/store.js';

export const DEMO_POLICY = `/* Migrates what nobody has used for two years, the largest files first. */
RULE 'archive' EXTERNAL POOL 'cheap-storage' EXEC ''

RULE 'unused-for-two-years' MIGRATE WEIGHT(FILE_SIZE) TO POOL 'cheap-storage'
  WHERE DAYS(CURRENT_TIMESTAMP) - DAYS(ACCESS_TIME) > 730
    AND DAYS(CURRENT_TIMESTAMP) - DAYS(MODIFICATION_TIME) > 730
    AND FILE_SIZE >= 65536
    AND MISC_ATTRIBUTES NOT LIKE '%V%'
`;

/** The first file of a plan that waits, and what it holds. An ordinary read would make the plan skip it. */
export async function firstFileOf(data: string, plan: string): Promise<{ path: string; content: Buffer }> {
  for await (const file of readPlanFile(planPath(data, plan, PLAN_FILES.list))) {
    const path = file.path.toString();
    return { path, content: withFile(path, constants.O_RDONLY | constants.O_NOATIME, (fd) => readFileSync(fd)) };
  }
  throw new Error(`The plan ${plan} has no file.`);
}

export function requireAllMoved({ done, planned, reason, reasons }: TierSummary): void {
  if (done === planned.files) return;
  throw unfitFolder(reason ?? reasons[0]?.reason);
}

export function unfitFolder(cause: string = ''): InputError {
  return new InputError(
    `The demo's files could not be migrated. ${cause}\nGive --dir a folder on a local file system such as ext4 or XFS.`,
  );
}
