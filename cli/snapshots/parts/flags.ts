import { resolve } from 'node:path';
import type { Command } from 'commander';
import { parseDate } from '../../../lib/base/text/dates.js';
import { checkPathGlob } from '../../../lib/base/text/glob.js';
import type { SnapshotInput } from '../../../lib/pipeline/run/input.js';
import { flagValue, repeated, wholeNumber } from '../../shared/command.js';
import { addQuotaFlags, type QuotaFlags, quotaInput } from '../../shared/quota-flags.js';
import { addDriveFlags, type DriveFlags } from '../../shared/runs/drive.js';

export interface SnapshotFlags extends DriveFlags, QuotaFlags {
  acq?: string;
  root?: string[];
  lines?: number;
  allowEmpty?: boolean;
  exclude?: string[];
  withSnapshotFolders?: boolean;
  snapshotFolder?: string;
  replaceWhole?: boolean;
  keepFlat?: boolean;
  report: boolean;
}

/** The flags that `run` and `ingest` share. */
export function addSnapshotFlags(command: Command, acqDefault: string): Command {
  command
    .option('--acq <date>', `the day of the snapshot (default: ${acqDefault})`, flagValue(parseDate))
    .option('--root <dir>', 'another directory whose children are tlds; may be repeated', repeated)
    .option('--lines <n>', 'lines in a chunk (default: 5000000)', wholeNumber(1))
    .option('--allow-empty', 'accept a listing with no files')
    .option('--exclude <glob>', 'leave out the paths that match; may be repeated', repeated)
    .option('--with-snapshot-folders', 'count what lies in .snapshots, .snapshot and .zfs')
    .option('--snapshot-folder <name>', 'what the file system calls its folder of snapshots, if it is none of those')
    .option('--replace-whole', "let an incomplete snapshot replace that day's whole one")
    .option('--keep-flat', "also write rc-gpfs's parquet/list-XXX.parquet")
    .option('--no-report', 'write no HTML report');
  return addDriveFlags(addQuotaFlags(command));
}

export function snapshotInput(device: string, flags: SnapshotFlags): SnapshotInput {
  const { acq, lines: chunkLines, allowEmpty, withSnapshotFolders, replaceWhole, keepFlat } = flags;
  return {
    device,
    acq,
    roots: flags.root?.map((root) => resolve(root)),
    chunkLines,
    allowEmpty,
    exclude: flags.exclude?.map(checkPathGlob),
    withSnapshotFolders,
    snapshotFolder: flags.snapshotFolder,
    replaceWhole,
    keepFlat,
    report: flags.report ? undefined : false,
    ...quotaInput(flags),
  };
}
