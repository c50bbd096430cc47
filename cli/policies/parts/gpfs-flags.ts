// The rest of mmapplypolicy's flags, so that a site's command lines run as they are.
import { realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { type Command, Option } from 'commander';
import { InputError } from '../../../lib/base/errors.js';
import { type Lock, tryLock } from '../../../lib/base/posix/lock.js';
import { gpfsMountOf } from '../../../lib/site/gpfs/file-system.js';
import { wholeNumber } from '../../shared/command.js';

export interface GpfsFlags {
  s?: string;
  scope?: string;
  singleInstance?: boolean;
}

const COUNTS = ['-n', '-a', '-A', '--max-merge-files'];
const WITH_VALUE = '-N -g --qos --max-sort-bytes --other-sort-options --sort-buffer-size --sort-command --split-margin';
const SWITCHES = '-e -q --split-filelists-by-weight --allow-scan-on-remote --silent-on-delete';

/** These change which files are looked at, so passing over one would give a wrong answer. */
const REFUSED: Record<string, string> = {
  '-i': 'Give the directory that holds the files, and narrow the rules.',
  '-r': 'Run the policy itself.',
  '-S': "Give the snapshot's folder as the directory.",
  '--maxdepth': "Add a test of CountSubstr(PATH_NAME, '/') to the rules.",
};

export function addGpfsFlags(command: Command): Command {
  const ignored = [
    ...COUNTS.map((flag) => new Option(`${flag} <n>`).argParser(wholeNumber(0))),
    ...WITH_VALUE.split(' ').map((flag) => new Option(`${flag} <value>`)),
    ...SWITCHES.split(' ').map((flag) => new Option(flag)),
    new Option('--choice-algorithm <name>').choices(['best', 'exact', 'fast']),
  ];
  const refused = Object.entries(REFUSED).map(([flag, remedy]) =>
    new Option(`${flag} <value>`).argParser(() => {
      throw new InputError(`${flag} changes which files are scanned, and only mmapplypolicy has it. ${remedy}`);
    }),
  );
  for (const option of [...ignored, ...refused]) command.addOption(option.hideHelp());
  const scopes = ['filesystem', 'inodespace', 'fileset'];
  return command
    .option('-s <dir>', 'where work files go (default: the temporary directory)')
    .addOption(
      new Option('--scope <scope>', 'the whole tree is scanned; on GPFS it must be filesystem').choices(scopes),
    )
    .option('--single-instance', 'fail if another run with this flag is at work on the file system')
    .addHelpText(
      'after',
      "\nmmapplypolicy's flags that only tune a run, such as -N, -g and --qos, are taken and ignored.",
    );
}

/** Elsewhere there are no filesets, so every scope holds the same files. */
export function checkScope(directory: string, { scope = 'filesystem' }: GpfsFlags): void {
  if (scope === 'filesystem' || !gpfsMountOf(realpathSync(directory))) return;
  throw new InputError(`The built-in engine cannot see where a fileset ends, so --scope ${scope} needs mmapplypolicy.`);
}

export function lockInstance(data: string, directory: string): Lock {
  const held = tryLock(join(data, 'locks', `apply-policy-${statSync(directory).dev}`));
  if (held) return held;
  throw new InputError(
    `Another run with --single-instance is at work on the file system of ${directory}. Wait for it.`,
  );
}
