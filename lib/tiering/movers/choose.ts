import { existsSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import { DEFAULT_CONFIG_FILE } from '../../mover/hsm/config/master-file.js';
import type { Context } from '../../site/context.js';
import { builtInMover } from './built-in.js';
import type { FileMover, MoveOptions } from './file-mover.js';
import { NgeneaMover } from './ngenea.js';
import { findNgenea } from './programs.js';

export function siteConfigFile({ site }: Context): string {
  return site.tiering?.ngenea_conf ?? DEFAULT_CONFIG_FILE;
}

/** Ngenea's commands where they answer, else the built-in mover. Throws an InputError if it cannot be used. */
export async function openMover(context: Context, given: MoveOptions = {}): Promise<FileMover> {
  const { tiering = {} } = context.site;
  const options = { ...given, configFile: given.configFile ?? siteConfigFile(context) };
  requireMasterFile(context, options.configFile);
  const found = tiering.mover === 'built-in' ? undefined : await findNgenea(tiering.ngenea_bin);
  if (found?.programs) return new NgeneaMover(found.programs, context.data, options);
  if (found && (tiering.mover === 'ngenea' || tiering.ngenea_bin)) {
    throw new InputError(
      `Ngenea cannot be used: ${found.trouble}. Name its folder as tiering.ngenea_bin in the site file, or set tiering.mover to "built-in".`,
    );
  }
  return builtInMover(context, options);
}

export function requireMasterFile({ configPath }: Context, configFile: string): void {
  if (existsSync(configFile)) return;
  const siteFile = configPath ?? 'a site file, which --config names';
  throw new InputError(
    `The mover's master file ${configFile} does not exist. Write it, or give its path as ngenea_conf under [tiering] in ${siteFile}.`,
  );
}

export async function withMover<T>(
  context: Context,
  options: MoveOptions,
  use: (mover: FileMover) => Promise<T>,
): Promise<T> {
  const mover = await openMover(context, options);
  try {
    return await use(mover);
  } finally {
    await mover.close();
  }
}
