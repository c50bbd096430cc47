import { mkdtempSync, readdirSync, renameSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { InputError, unlessMissing } from '../../lib/base/errors.js';
import { syncPath } from '../../lib/base/files.js';
import { ownsDataDir } from '../../lib/site/data-dir.js';
import type { Log } from './binary.js';
import { serverFiles } from './state.js';

const PREFIX = 'set-aside-';

export function setAsideFolders(data: string): string[] {
  const { folder } = serverFiles(data);
  const names = unlessMissing(() => readdirSync(folder)) ?? [];
  return names.filter((name) => name.startsWith(PREFIX)).map((name) => join(folder, name));
}

/** Moves a database that cannot be used into a folder of its own, and says what that costs. */
export async function setAside(data: string, reason: string, log: Log): Promise<void> {
  const files = serverFiles(data);
  const finding = `The embedded server's database ${files.database} cannot be used: ${reason}.`;
  if (!ownsDataDir(data)) throw new InputError(`${finding} A command by the owner of ${data} will set it aside.`);
  const time = new Date().toISOString().replace(/[-:]|\.\d+/g, '');
  const folder = mkdtempSync(join(files.folder, `${PREFIX}${time}-`));
  const text = [`${finding} It is set aside in ${folder}, and a new one takes its place.`, ...(await losses(data))];
  writeFileSync(join(folder, 'README.txt'), `${text.join('\n')}\n`);
  // The database goes last, so that its journal can never meet the new one.
  const companions = ['-journal', '-wal', '-shm'].map((suffix) => files.database + suffix);
  for (const path of [files.record, ...companions, files.database])
    unlessMissing(() => renameSync(path, join(folder, basename(path))));
  for (const path of [folder, files.folder]) syncPath(path);
  log(`warning: ${text.join('\n  ')}`);
}

async function losses(data: string): Promise<string[]> {
  return [
    'Snapshots, churn, plans, the audit log and moved files are not affected. Lost is what Temporal alone knew:',
    '- The schedules, and which were paused. `ilm up` or `ilm schedule apply` makes them again.',
    '- The list of runs, and the runs under way. Repeat their commands, and cancel any Slurm jobs that they left.',
    '- Recall requests that had not reached "queued". Send them again. The next recall desk takes over the others.',
    ...(await strandedPlans(data)),
  ];
}

async function strandedPlans(data: string): Promise<string[]> {
  const { allPlans, asOfNow, isOpen } = await import('../../lib/tiering/plan/store.js');
  try {
    return allPlans(data)
      .map(asOfNow)
      .filter(isOpen)
      .map(({ id, state }) => {
        const command = state === 'waiting' ? 'approve' : 'resume';
        return `- The workflow of the ${state} plan ${id}. \`ilm ${command} ${id}\` goes on with it, and \`ilm cancel ${id}\` ends it.`;
      });
  } catch {
    // What damaged the database may have damaged a plan too.
    return ['- The workflows of open plans. `ilm approve` or `ilm resume` goes on with one.'];
  }
}
