import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { InputError } from '../base/errors.js';
import { packagePath } from '../base/package.js';

/** What an admin may ask for with `-I`. */
export const ACTIONS = ['yes', 'test', 'defer'] as const;
export type Action = (typeof ACTIONS)[number];
export type Mode = Action;

const LIST_POLICIES = ['list-path-external', 'list-path-dirplus'] as const;
export type ListPolicy = (typeof LIST_POLICIES)[number];

export function listPolicyPath(withDirs: boolean): string {
  return packagePath('policies', withDirs ? 'list-path-dirplus' : 'list-path-external');
}

/** Which of the two shipped list policies the file is, or is a copy of. */
export function asListPolicy(path: string): ListPolicy | undefined {
  return LIST_POLICIES.find((name) => {
    const shipped = readFileSync(packagePath('policies', name));
    return statSync(path).size === shipped.length && readFileSync(path).equals(shipped);
  });
}

/** The path of the shipped policy that `NAME` or `policies/NAME` stands for. */
export function shippedPolicy(given: string): string | undefined {
  const name = given.replace(/^policies\//, '');
  return readdirSync(packagePath('policies')).includes(name) ? packagePath('policies', name) : undefined;
}

/** A file of that name comes before a shipped policy. */
export function orShipped(given: string): string {
  return existsSync(given) ? given : (shippedPolicy(given) ?? given);
}

/** The real path of a policy file, or of the shipped policy of that name. */
export function resolvePolicy(given: string): string {
  const path = realpathSync(orShipped(given));
  if (!statSync(path).isFile()) throw new InputError(`${given} is not a file. Give the path of a policy.`);
  return path;
}

/** It starts the name of a folder and of a file, which also hold a policy's name, a job id and a time. */
export function parsePrefix(text: string): string {
  if (/^\w[\w.+=@-]{0,119}$/.test(text)) return text;
  throw new InputError(
    'It must be up to 120 letters, digits, dots, dashes and underscores, and not start with a dot or dash.',
  );
}
