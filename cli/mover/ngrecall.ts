import { type Command, Option } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { deleteAtLocation } from '../../lib/mover/hsm/actions/delete-location.js';
import { Rebuild } from '../../lib/mover/hsm/actions/rebuild.js';
import type { RebuildOptions } from '../../lib/mover/hsm/actions/rebuild-file.js';
import { recallFiles } from '../../lib/mover/hsm/actions/recall.js';
import { repairFiles, repairStubsBelow } from '../../lib/mover/hsm/actions/repair.js';
import { type ByteString, toByteString } from '../../lib/mover/hsm/bytes.js';
import type { Mover } from '../../lib/mover/hsm/mover.js';
import { exactBytes } from '../shared/arguments.js';
import { flagValue } from '../shared/command.js';
import { accountId } from './parts/accounts.js';
import { addFileFlags, type FileFlags } from './parts/flags.js';
import { chosenPaths, inBatches, namedPaths, type Progress, requireFiles, runMover } from './parts/run.js';

interface Flags extends FileFlags {
  deleteRemote?: boolean;
  skipCheckHash?: boolean;
  skipCheckUuid?: boolean;
  force?: boolean;
  keepLocal?: boolean;
  overwriteLocal?: boolean;
  updateAtime?: boolean;
  updateMtime?: boolean;
  premigrate?: boolean;
  stub?: boolean;
  overwrite?: boolean;
  remoteLocXattr?: string;
  defaultMode?: number;
  defaultUid?: string;
  defaultGid?: string;
}

export function define(command: Command): void {
  let isDeletionForbidden = false;
  addFileFlags(command)
    .argument('[files...]', 'files to recall, or to rebuild with --stub or --premigrate')
    .option('--delete-remote', "delete each file's objects once its content is local and verified")
    .option('--no-delete-remote', 'keep the objects, whatever DeleteOnRecall or --delete-remote say')
    .option('--skip-check-hash', 'delete an object even if its content differs from the local file')
    .option('--skip-check-uuid', "delete an object even if it is not known to be this file's")
    .option('--force', 'with --delete-remote: skip both checks, and need no local file. In a rebuild: --overwrite')
    .option('--keep-local', 'take a stub that has been written to as the new content')
    .addOption(
      new Option('--overwrite-local', 'discard what has been written to a stub, and recall it').conflicts('keepLocal'),
    )
    .option('--update-atime', 'set the access time of recalled files to now')
    .option('--update-mtime', 'set the modification time of recalled files to now')
    .option('-p, --premigrate', 'rebuild lost files, with their content')
    .addOption(new Option('--stub', 'rebuild lost files as stubs').conflicts('premigrate'))
    .option('--overwrite', 'repair files that exist in place, or replace those that were never migrated')
    .option('-L, --remote-loc-xattr <location>', 'the object to rebuild from or delete, as ngscan shows it')
    .option('--default-mode <mode>', 'octal mode of a rebuilt file whose object records none', flagValue(parseMode))
    .option('--default-uid <user>', 'its owner, likewise')
    .option('--default-gid <group>', 'its group, likewise')
    .addHelpText('after', '\nExits with 0 if every file was recalled, 1 if none was, and 2 if some were.')
    .on('option:no-delete-remote', () => {
      isDeletionForbidden = true;
    })
    .action(async (files: string[], given: Flags) => {
      checkUsage(files, given, isDeletionForbidden);
      const flags = isDeletionForbidden ? { ...given, deleteRemote: false } : given;
      await runMover(flags, (mover, progress) =>
        (flags.stub || flags.premigrate ? rebuild : recall)(mover, files, flags, progress),
      );
    });
}

function parseMode(text: string): number {
  if (/^0?[0-7]{1,4}$/.test(text)) return Number.parseInt(text, 8);
  throw new InputError('It must be an octal mode, such as 644.');
}

function checkUsage(files: string[], flags: Flags, isDeletionForbidden: boolean): void {
  const handle = files.find((file) => /^:\w+:\d+:\d+$/.test(file));
  if (handle) {
    throw new InputError(
      `${handle}: the :FSID:INO:IGEN form needs GPFS and Ngenea's own ngrecall. Give the file's path.`,
    );
  }
  const isRebuild = Boolean(flags.stub || flags.premigrate);
  const isDeletion = Boolean(flags.deleteRemote) || isDeletionForbidden;
  const rules: [boolean, string, Record<string, unknown>][] = [
    [
      isRebuild,
      '--stub or --premigrate',
      {
        '--overwrite': flags.overwrite,
        '--default-mode': flags.defaultMode,
        '--default-uid': flags.defaultUid,
        '--default-gid': flags.defaultGid,
      },
    ],
    [
      Boolean(flags.stub),
      '--stub',
      { '--default-stub-size': flags.defaultStubSize, '--force-stub-size': flags.forceStubSize },
    ],
    [
      isDeletion,
      '--delete-remote',
      { '--skip-check-hash': flags.skipCheckHash, '--skip-check-uuid': flags.skipCheckUuid },
    ],
    [isRebuild || isDeletion, '--stub, --premigrate or --delete-remote', { '--force': flags.force }],
    [
      isRebuild || (isDeletion && !isDeletionForbidden),
      '--stub, --premigrate or --delete-remote',
      { '-L': flags.remoteLocXattr },
    ],
    [
      !isRebuild,
      'a plain recall',
      {
        '--keep-local': flags.keepLocal,
        '--overwrite-local': flags.overwriteLocal,
        '--update-atime': flags.updateAtime,
        '--update-mtime': flags.updateMtime,
      },
    ],
  ];
  for (const [isMet, needed, dependents] of rules) {
    const flag = Object.keys(dependents).find((name) => dependents[name] !== undefined);
    if (flag && !isMet) throw new InputError(`${flag} goes only with ${needed}.`);
  }
  if (flags.remoteLocXattr === undefined) requireFiles(files, flags);
  else if (files.length > 0 || flags.filelist)
    throw new InputError('-L names the object itself. Give it without files.');
}

function locationOf({ remoteLocXattr }: Flags): ByteString | undefined {
  return remoteLocXattr === undefined ? undefined : exactBytes([remoteLocXattr]).map(toByteString)[0];
}

async function recall({ session }: Mover, files: string[], flags: Flags, progress: Progress): Promise<void> {
  const { deleteRemote, force, keepLocal, overwriteLocal, recursive, updateAtime, updateMtime } = flags;
  const checks = { skipHashCheck: force || flags.skipCheckHash, skipUuidCheck: force || flags.skipCheckUuid };
  const options = {
    ...checks,
    deleteRemote,
    force,
    keepLocal,
    overwriteLocal,
    recursive,
    updateAtime,
    updateMtime,
    signal: progress.signal,
  };
  const location = locationOf(flags);
  if (location !== undefined) return progress.onOutcome(await deleteAtLocation(session, location, options));
  await inBatches(chosenPaths(files, flags, progress), progress, (batch) =>
    recallFiles(session, batch, { ...options, ...progress }),
  );
}

async function rebuild({ session }: Mover, files: string[], flags: Flags, progress: Progress): Promise<void> {
  const { recursive, defaultMode, defaultStubSize, forceStubSize } = flags;
  const options: RebuildOptions = {
    ...progress,
    recursive,
    defaultMode,
    defaultStubSize,
    forceStubSize,
    as: flags.stub ? 'stub' : 'premigrated',
    overwrite: flags.overwrite || flags.force,
    defaultUid: await accountId('passwd', flags.defaultUid),
    defaultGid: await accountId('group', flags.defaultGid),
  };
  const location = locationOf(flags);
  if (location !== undefined) return void (await new Rebuild(session, options).location(location));
  await inBatches(namedPaths(files, flags), progress, async (batch) => {
    const others = options.overwrite ? await repairFiles(session, batch, options) : batch;
    await new Rebuild(session, options).paths(others);
    if (options.overwrite && recursive) await repairStubsBelow(session, others, options);
  });
}
