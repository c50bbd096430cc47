import { execa } from 'execa';
import { expect } from 'vitest';
import { packagePath } from '../../lib/base/package.js';

export const BIN = packagePath('bin/ilm.js');

/** The environment without the developer's own Temporal service, site file or data directory. */
export const cleanEnv = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(TEMPORAL_|ILM_(DATA|CONFIG)$)/.test(name))),
  TEMPORAL_CONFIG_FILE: '/dev/null',
};

/** Starts the built command. Await it for `exitCode`, `stdout` and `stderr`; it never throws. */
export function ilm(args, options = {}) {
  const env = { ...cleanEnv, ...options.env };
  return execa(process.execPath, [BIN, ...args], { reject: false, ...options, extendEnv: false, env });
}

/** Runs a command that must succeed, and returns its JSON. */
export async function ilmJson(args, options = {}) {
  const { exitCode, stdout, stderr } = await ilm([...args, '--json'], options);
  expect(exitCode, stderr).toBe(0);
  return JSON.parse(stdout);
}
