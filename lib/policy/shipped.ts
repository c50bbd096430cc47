import { packagePath } from '../base/package.js';
import { type PolicyOptions, readPolicy } from './policy.js';

/**
 * Tells whether a policy has the rules of one of the two shipped list policies, wherever it lies. The built-in
 * scanner writes their listing directly and on all cores, so callers use it instead of the engine.
 */
export function scannerOptionsFor(policyPath: string, options: PolicyOptions = {}): { withDirs: boolean } | undefined {
  const { digest } = readPolicy(policyPath, options);
  const is = (name: string): boolean => readPolicy(packagePath('policies', name)).digest === digest;
  return is('list-path-external') ? { withDirs: false } : is('list-path-dirplus') ? { withDirs: true } : undefined;
}
