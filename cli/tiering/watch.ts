import { resolve } from 'node:path';
import { type Command, Option } from 'commander';
import { describeError, InputError } from '../../lib/base/errors.js';
import { nameToText } from '../../lib/base/text/names.js';
import { counted, formatCount } from '../../lib/base/text/units.js';
import { CatalogueReader } from '../../lib/mover/catalogue/reader.js';
import { Mover } from '../../lib/mover/hsm/mover.js';
import type { Tree } from '../../lib/mover/watch/tree.js';
import { openTree, type WatchOptions, watchTree } from '../../lib/mover/watch/watch.js';
import { loadContext } from '../../lib/site/context.js';
import { LOG_FORMATS, type LogFormat, workerLog } from '../../workers/log.js';
import { addConfigFlag, configFileOf } from '../mover/parts/flags.js';
import { pathArguments } from '../shared/arguments.js';
import { type CommonFlags, flagValue } from '../shared/command.js';
import { print, printJson } from '../shared/output.js';
import { interruptible } from '../shared/signals.js';

interface Flags extends CommonFlags {
  configFile?: string;
  state: string;
  timeout: number;
  seal?: boolean;
  logFormat?: LogFormat;
}

const MAX_TIMEOUT_SECONDS = 7 * 86_400;

export function define(command: Command): void {
  addConfigFlag(command)
    .argument('<dir>', 'a folder on a local file system')
    .option('--timeout <seconds>', 'how long a program waits for a recall', flagValue(parseTimeout), 3600)
    .option('--state <dir>', 'where the list of unsealed stubs is kept', '/var/lib/ilm-watch')
    .option('--seal', 'seal the stubs that a killed watcher left, release its readers, and exit')
    .addOption(
      new Option('--log-format <format>', 'of the log on stderr (default: text, or json with --json)').choices(
        LOG_FORMATS,
      ),
    )
    .addHelpText(
      'after',
      '\nCtrl-C or SIGTERM seals the stubs again. After a kill, readers wait until it is restarted.',
    )
    .action(async (dir: string, flags: Flags) => {
      const [folder] = pathArguments([dir]);
      if (!folder?.length) throw new InputError('The folder to watch is an empty name. Give its path.');
      const tree = openTree(folder);
      await interruptible((signal) => watch(tree, flags, signal)).finally(() => tree.close());
    });
}

function parseTimeout(text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= MAX_TIMEOUT_SECONDS) return Number(text);
  throw new InputError(`It must be a whole number of seconds, from 1 to ${MAX_TIMEOUT_SECONDS}.`);
}

async function openMover(flags: Flags, warn: (message: string) => void): Promise<Mover> {
  const { data } = await loadContext(flags);
  return new Mover({ configFile: await configFileOf(flags), data, log: { warn } });
}

/** Sealing is the way out of a broken configuration, so it goes on without one. */
async function openCatalogue(flags: Flags, warn: (message: string) => void): Promise<CatalogueReader> {
  const context = await loadContext(flags).catch((error) => warn(describeError(error)));
  return new CatalogueReader(context?.data, { warn });
}

async function watch(tree: Tree, flags: Flags, signal: AbortSignal): Promise<void> {
  const root = nameToText(tree.root);
  const log = workerLog(flags.logFormat ?? (flags.json ? 'json' : 'text'));
  const warn = (message: string): void => log('warn', message);
  const mover = flags.seal ? undefined : await openMover(flags, warn);
  const catalogue = flags.seal ? await openCatalogue(flags, warn) : undefined;
  const onReady: WatchOptions['onReady'] = (status) => log('info', 'Watching', { root, ...status });
  const settings = { stateFolder: resolve(flags.state), timeoutSeconds: flags.timeout };
  try {
    const summary = await watchTree(tree, { ...settings, mover, catalogue, signal, log, onReady });
    const { recalled, refused, sealed, faults } = summary;
    const served = `${formatCount(recalled)} recalled, ${counted(refused, 'open')} refused`;
    if (flags.json) printJson({ root, ...summary });
    else print(`${root}: ${served}, ${counted(sealed, 'stub')} sealed.`);
    // A signal is a service's normal end.
    if (!flags.seal || !signal.aborted) process.exitCode = faults > 0 ? 2 : 0;
  } catch (error) {
    if (!signal.aborted) throw error;
    // Otherwise a failure to seal would pass for the interruption.
    log('error', describeError(error));
    process.exitCode = 1;
  } finally {
    await mover?.close();
  }
}
