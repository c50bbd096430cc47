// Reads the OPTS of a policy's EXTERNAL POOL rule.
import { realpathSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { parseArgs } from 'node:util';
import { InputError, unlessMissing } from '../../base/errors.js';
import { parseSize } from '../../base/text/units.js';
import type { External } from '../../policy/plan/types.js';
import type { Context } from '../../site/context.js';
import { siteConfigFile } from './choose.js';
import type { MoveOptions } from './file-mover.js';

const OPTIONS = {
  'config-file': { type: 'string' },
  premigrate: { type: 'boolean', short: 'p' },
  'default-stub-size': { type: 'string' },
  'force-stub-size': { type: 'string' },
  'no-delete-remote': { type: 'boolean' },
  endpoint: { type: 'string', short: 'E', multiple: true },
  'endpoint-exclude': { type: 'string', multiple: true },
  'unwatched-stubs': { type: 'boolean' },
} as const;

/** The audit log takes the place of the commands' own. */
const ABOUT_LOGGING = /^(-v\d?|--verbose(=\d)?|--log-(target|format)=\w+)$/;

export function poolOptions(context: Context, { name, opts }: External): MoveOptions {
  const words = (opts.match(/(?:"[^"]*"|'[^']*'|\S)+/g) ?? []).map((word) => word.replace(/(["'])(.*?)\1/gs, '$2'));
  try {
    const { values } = parseArgs({ args: words.filter((word) => !ABOUT_LOGGING.test(word)), options: OPTIONS });
    const forced = stubSize(values['force-stub-size']);
    return {
      configFile: values['config-file'] && allowedConfig(context, values['config-file']),
      premigrate: values.premigrate || forced === -1 || undefined,
      defaultStubSize: stubSize(values['default-stub-size']),
      forceStubSize: forced,
      keepRemote: values['no-delete-remote'],
      endpoints: values.endpoint,
      excludeEndpoints: values['endpoint-exclude'],
      unwatchedStubs: values['unwatched-stubs'],
    };
  } catch (error) {
    const cause =
      error instanceof InputError
        ? error.message
        : `${/'[^']*'/.exec((error as Error).message)?.[0] ?? 'it'} is not something that tier can pass on. It takes --${Object.keys(OPTIONS).join(', --')}, and never deletes a remote copy on request.`;
    throw new InputError(`The OPTS of the pool '${name}' cannot be used: ${cause}`);
  }
}

function stubSize(text: string | undefined): number | undefined {
  return text === undefined ? undefined : text === '-1' ? -1 : parseSize(text);
}

/** Every master file that the site allows, its usual one first. */
export function configFiles(context: Context): string[] {
  return [siteConfigFile(context), ...(context.site.tiering?.other_confs ?? [])];
}

/** Gives the site's own spelling, so that a symlink which changes later cannot lead elsewhere. */
export function allowedConfig(context: Context, path: string): string {
  const real = (file: string): string => unlessMissing(() => realpathSync(file)) ?? file;
  const listed = isAbsolute(path) ? configFiles(context).find((file) => real(file) === real(path)) : undefined;
  if (listed) return listed;
  throw new InputError(
    `the site file does not allow ${path}. Name it as tiering.ngenea_conf or in tiering.other_confs.`,
  );
}
