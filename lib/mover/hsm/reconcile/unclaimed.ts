import { nameToText } from '../../../base/text/names.js';
import { liveFiles } from '../../catalogue/item.js';
import { folderInDoubt, statOf } from '../../catalogue/out-of-sight.js';
import { toBuffer } from '../bytes.js';
import { reasonOf } from '../outcome.js';
import type { Entry } from '../remote/catalog.js';
import { summarize } from '../scan-state.js';
import type { Session } from '../session.js';
import { allocatedBytes, hasSeal, hasSizeAndTime } from '../stub/likeness.js';
import { isRoot } from '../stub/record.js';
import { TEMPORARY_NAME } from '../targets/fs-files.js';
import type { Finding } from './finding.js';

type Judgement = Pick<Finding, 'status' | 'path' | 'condition' | 'reason'>;

/** What the names of an object say, when no file that the walk met refers to it. Undefined if they are no obstacle. */
export function judgeByNames(session: Session, entry: Entry): Judgement | undefined {
  if (TEMPORARY_NAME.test(entry.key)) return undefined;
  const item = entry.kind === 'file' && entry.uuid ? session.catalogue.byUuid(entry.uuid) : undefined;
  const known = item ? liveFiles(item).map((file) => toBuffer(file.path)) : [];
  const judgements = [...(entry.path ? [entry.path] : []), ...known].flatMap((path) => {
    try {
      return judgeName(session, entry, path) ?? [];
    } catch (error) {
      const name = nameToText(path);
      return unknown(`${name} could not be read: ${reasonOf(error).replace(`${name}: `, '')}`);
    }
  });
  return judgements.find(({ status }) => status === 'ok') ?? judgements[0];
}

const unknown = (reason: string): Judgement => ({ status: 'unknown', reason });

function judgeName({ catalogue }: Session, entry: Entry, path: Buffer): Judgement | undefined {
  const stat = statOf(path);
  if (stat === undefined) return judgeAbsence(entry, path);
  if (entry.kind !== 'file') return { status: 'ok', path };
  const summary = summarize(path, Number(stat.mode), catalogue);
  if (summary?.uuid !== undefined && summary.uuid === entry.uuid)
    return { status: 'ok', path, condition: summary.condition };
  const { attributes, info } = entry;
  const isAlike = stat.isFile() && attributes && hasSizeAndTime(stat, { size: info.size, mtime: attributes.mtime });
  if (!isAlike || summary?.record?.sha512 === entry.sha512) return undefined;
  if (hasSeal(stat) || allocatedBytes(stat) < info.size) return { status: 'ok', path, condition: 'stripped' };
  return isRoot() ? undefined : unknown(`only root can read root's record of ${nameToText(path)}, if it has one.`);
}

function judgeAbsence({ saved }: Entry, path: Buffer): Judgement | undefined {
  const folder = folderInDoubt(path, saved);
  return folder && unknown(`${nameToText(folder)} is older than the object. Is a file system not mounted there?`);
}
