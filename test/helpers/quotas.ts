// Output of `mmrepquota -Y` and `mmlsfileset -Y`, and days that read it.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { randomId } from '../../lib/base/files.js';
import { percentEncode } from '../../lib/base/text/names.js';
import { inlineExecutor } from '../../lib/base/threads/task.js';
import { readQuotas } from '../../lib/pipeline/quotas/read.js';
import { allowQuotaFiles } from '../../lib/pipeline/quotas/request.js';
import { writeProgram } from './cluster.js';
import { line } from './listing.js';
import { finishRun, newData, openRun } from './pipeline.js';

export const QUOTA_HEADER =
  'mmrepquota::HEADER:version:reserved:reserved:filesystemName:quotaType:id:name:blockUsage:blockQuota:blockLimit:blockInDoubt:blockGrace:filesUsage:filesQuota:filesLimit:filesInDoubt:filesGrace:remarks:quota:defQuota:fid:filesetname:';
const FILESET_HEADER =
  'mmlsfileset::HEADER:version:reserved:reserved:filesystemName:filesetName:id:rootInode:status:path:parentId:created:comment:inodeSpace:isInodeSpaceOwner:maxInodes:allocInodes:';

const encode = (text) => percentEncode(Buffer.from(text));

/** `kib` and `inodes` are `[used, soft, hard, grace]`, and `within` is a fileset's `[id, name]`. */
export function quotaRow(type, id, name, { kib = [], inodes = [], within = ['', ''], fs = 'fs1' } = {}) {
  const amounts = ([used = 0, soft = 0, hard = 0, grace = 'none']) => `${used}:${soft}:${hard}:0:${grace}`;
  return `mmrepquota::0:1:::${fs}:${type}:${id}:${encode(name)}:${amounts(kib)}:${amounts(inodes)}:e:on:off:${within.join(':')}:`;
}

/** Without a junction it is unlinked. It is independent if it has `max`. */
export function filesetRow(id, name, junction, { max = 0, space = max ? id : 0, fs = 'fs1' } = {}) {
  const link = junction ? `Linked:${encode(junction)}:0` : 'Unlinked:%2D%2D:--';
  return `mmlsfileset::0:1:::${fs}:${encode(name)}:${id}:3:${link}:Mon Jan  6 09%3A00%3A00 2025::${space}:${max ? 1 : 0}:${max}:0:`;
}

export const quotaText = (rows) =>
  ['*** Report for USR GRP FILESET quotas on fs1', QUOTA_HEADER, ...rows, ''].join('\n');
export const filesetText = (rows) => [FILESET_HEADER, ...rows, ''].join('\n');

/** Puts a stand-in for one of GPFS's commands in `bin`. It answers only to `args`. */
export function standInCommand(bin, name, args, text) {
  mkdirSync(bin, { recursive: true });
  writeFileSync(join(bin, `${name}.out`), text);
  writeProgram(
    join(bin, name),
    `[ "$*" = '${args}' ] || { echo "Incorrect arguments: $*" >&2; exit 22; }\ncat "$0.out"`,
  );
}

/** A device `fs`, with `device` as its table of the site file. */
export async function quotaSite(device = {}, rest = {}) {
  const data = await newData();
  const context = { data, site: { devices: { fs: { path: '/data/project', ...device } }, ...rest } };
  const save = (text) => {
    const path = join(dirname(data), `${randomId()}.txt`);
    writeFileSync(path, text);
    return path;
  };
  /** Makes a snapshot, and reads `text` as its quotas if that is given. */
  async function day(acq, text, lines = [line('/data/project/genomics/a')]) {
    const run = openRun(data, lines, { acq });
    await finishRun(run);
    const request = text === undefined ? {} : { quotaFiles: [save(text)] };
    allowQuotaFiles(context, 'fs', request);
    return readQuotas({ context, run, request }, inlineExecutor());
  }
  return { data, context, save, day };
}
