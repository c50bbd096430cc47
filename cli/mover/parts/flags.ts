import { type Command, Option } from 'commander';
import { InputError } from '../../../lib/base/errors.js';
import { packageVersion } from '../../../lib/base/package.js';
import { parseSize } from '../../../lib/base/text/units.js';
import { DEFAULT_CONFIG_FILE } from '../../../lib/mover/hsm/config/master-file.js';
import type { StubSizes } from '../../../lib/mover/hsm/config/naming.js';
import { LIST_FORMATS, type ListFormat } from '../../../lib/mover/hsm/file-lists.js';
import { Mover, siteOptions } from '../../../lib/mover/hsm/mover.js';
import { loadContext } from '../../../lib/site/context.js';
import { type CommonFlags, flagValue, repeated, wholeNumber } from '../../shared/command.js';
import { createLogger, type Logger } from './log.js';

export interface MoverFlags extends CommonFlags {
  configFile?: string;
  endpoint?: string[];
  endpointExclude?: string[];
  verbose?: number;
  logTarget?: string;
  unwatchedStubs?: boolean;
  waitForTarget?: number;
}

export interface FileFlags extends MoverFlags, StubSizes {
  recursive?: boolean;
  filelist?: string[];
  filelistFormat?: ListFormat;
}

export function addConfigFlag(command: Command): Command {
  return command.option(
    '--config-file <file>',
    `the master file (default: ngenea_conf under [tiering], or ${DEFAULT_CONFIG_FILE})`,
  );
}

export function addMoverFlags(command: Command): Command {
  // The level is joined to the flag, as in -v2. A word after a bare -v is a file.
  const parseOptions = command.parseOptions.bind(command);
  command.parseOptions = (args) => {
    const end = args.includes('--') ? args.indexOf('--') : args.length;
    return parseOptions(
      args.map((arg, at) => (at < end ? arg.replace(/^(-[rp]*v)$/, '$11').replace(/^--verbose$/, '$&=1') : arg)),
    );
  };
  return addConfigFlag(command)
    .option('-E, --endpoint <pattern>', 'use only the targets whose names match this extended glob', repeated)
    .option('--endpoint-exclude <pattern>', 'leave out the targets whose names match', repeated)
    .option(
      '-v, --verbose [level]',
      'as -v2 or --verbose=2: 1 shows each file, 2 each request, 3 adds times',
      flagValue(parseLevel),
    )
    .addOption(new Option('--log-target <target>', 'where messages go').choices(['stderr', 'syslog']))
    .version(packageVersion(), '-V, --version');
}

export function addFileFlags(command: Command): Command {
  return addTransferFlags(addMoverFlags(command))
    .option('-r, --recursive', 'take everything below each directory')
    .option('-f, --filelist <file>', 'read names from a list, or from standard input with -', repeated)
    .option('--filelist-format <format>', 'LF (the default), NUL or quoted', flagValue(parseFormat));
}

export function addTransferFlags(command: Command): Command {
  return command
    .option(
      '--wait-for-target <seconds>',
      'wait for a target that is throttling, away or full (default: 60 for throttling, otherwise 0)',
      wholeNumber(0),
    )
    .option(
      '--default-stub-size <length>',
      'bytes that a stub keeps where no [FileMatch] applies (default: 0)',
      flagValue(parseLength),
    )
    .option('--force-stub-size <length>', 'bytes that every stub keeps', flagValue(parseLength))
    .option('--unwatched-stubs', 'make stubs that ilm watch does not guard, from which root reads zeros');
}

function parseLevel(text: string): number {
  if (/^=?[0-3]$/.test(text)) return Number(text.at(-1));
  throw new InputError('The level must be 0, 1, 2 or 3.');
}

function parseFormat(text: string): ListFormat {
  const format = LIST_FORMATS.find((name) => name.toLowerCase() === text.toLowerCase());
  if (format === undefined) throw new InputError(`It must be one of ${LIST_FORMATS.join(', ')}.`);
  return format;
}

const parseLength = (text: string): number => (text === '-1' ? -1 : parseSize(text));

export async function configFileOf(flags: MoverFlags): Promise<string> {
  return flags.configFile ?? siteOptions((await loadContext(flags)).site).configFile ?? DEFAULT_CONFIG_FILE;
}

export async function withMover<T>(flags: MoverFlags, use: (mover: Mover, log: Logger) => Promise<T>): Promise<T> {
  const context = await loadContext(flags);
  const site = siteOptions(context.site);
  const log = await createLogger(flags.verbose ?? 0, flags.logTarget);
  const mover = new Mover({
    ...site,
    data: context.data,
    configFile: flags.configFile ?? site.configFile,
    unwatchedStubs: flags.unwatchedStubs || site.unwatchedStubs,
    endpoints: flags.endpoint,
    excludeEndpoints: flags.endpointExclude,
    log,
  });
  try {
    return await use(mover, log);
  } finally {
    await mover.close();
  }
}
