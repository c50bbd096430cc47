import { isWithin } from './grants.js';

const STANDARD_ROOTS = ['/data/user', '/data/project', '/home', '/scratch'];

/** The standard roots and the given ones. A scanned directory under none of them is a root too. */
export function rootsFor(given: string[], scanned?: string): string[] {
  const roots = [...new Set([...STANDARD_ROOTS, ...given])];
  return scanned === undefined || roots.some((root) => isWithin(scanned, root)) ? roots : [...roots, scanned];
}
