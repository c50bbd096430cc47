import type { Command } from 'commander';
import { addFileFlags, type FileFlags } from './parts/flags.js';
import { chosenPaths, inBatches, requireFiles, runMover } from './parts/run.js';

interface Flags extends FileFlags {
  premigrate?: boolean;
}

export function define(command: Command): void {
  addFileFlags(command)
    .argument('[files...]', 'files to migrate; of a directory or symlink, the metadata is saved')
    .option('-p, --premigrate', 'copy each file out and keep its content')
    .addHelpText('after', '\nExits with 0 if every file was migrated, 1 if none was, and 2 if some were.')
    .action(async (files: string[], flags: Flags) => {
      requireFiles(files, flags);
      const { defaultStubSize, forceStubSize } = flags;
      await runMover(flags, (mover, progress) =>
        inBatches(chosenPaths(files, flags, progress), progress, (batch) =>
          flags.premigrate
            ? mover.premigrate(batch, progress)
            : mover.migrate(batch, { ...progress, defaultStubSize, forceStubSize }),
        ),
      );
    });
}
