import { basename, dirname, relative, resolve } from 'node:path';
import { packagePath } from '../../../lib/base/package.js';
import { printable } from '../../../lib/base/text/names.js';

/** A short way to type the policy: a shipped one by its name, and one below the working directory from there. */
export function policyName(path: string): string {
  if (dirname(resolve(path)) === packagePath('policies')) return basename(path);
  const fromHere = relative('.', path);
  return printable(fromHere.startsWith('../') ? path : fromHere);
}
