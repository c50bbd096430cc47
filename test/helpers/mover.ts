import { execFileSync } from 'node:child_process';
import { createCipheriv, createHash, randomUUID } from 'node:crypto';
import { lstatSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { onTestFinished, test } from 'vitest';
import { Mover } from '../../lib/mover/hsm/mover.js';
import { summarize } from '../../lib/mover/hsm/scan-state.js';
import { ilm } from './cli.js';
import { scratch } from './scratch.js';

export const IS_ROOT = process.geteuid() === 0;

/** A test that needs root. Without root it is skipped, or fails under CI. */
export const rootTest = IS_ROOT || process.env.CI ? test : test.skip;

const NOBODY = 65534;

/** Runs `action` without root, in a `folder` that is handed to that user. Nothing else may run meanwhile. */
export async function withoutRoot(folder, action) {
  if (!IS_ROOT) return action();
  if (lstatSync(folder).uid !== NOBODY) execFileSync('chown', ['-R', `${NOBODY}:${NOBODY}`, folder]);
  await import('../../lib/mover/hsm/targets/fs.js');
  process.setegid(NOBODY);
  process.seteuid(NOBODY);
  try {
    return await action();
  } finally {
    process.seteuid(0);
    process.setegid(0);
  }
}

/** Bytes that look random and are the same on every run. */
export function noise(length, seed = 0) {
  const key = createHash('md5').update(String(seed)).digest();
  return createCipheriv('aes-128-ctr', key, key).update(Buffer.alloc(length));
}

export const sha = (bytes) => createHash('sha256').update(bytes).digest('hex');

export const section = (header, settings) =>
  [
    `[${header}]`,
    ...Object.entries(settings).flatMap(([name, value]) => (value === undefined ? [] : `${name}=${value}`)),
    '',
  ].join('\n');

export const fsTarget = (settings = {}) => ({ type: 'FS', settings });

/**
 * Writes a configuration under `root` that sends `root/data` to each target, named t1, t2 and so on.
 * A target is `{ type, settings }`, as the storage servers give it.
 */
export function writeSite(root, targets = [fsTarget()], extra = '') {
  const data = join(root, 'data');
  mkdirSync(data, { recursive: true });
  const bases = targets.map(({ type }, at) => (type === 'FS' ? join(root, `store${at + 1}`) : randomUUID()));
  const storages = targets.map(({ type, settings }, at) => {
    const name = `t${at + 1}`;
    const naming = { RemoteLocationXAttr: `${name}:$1`, StoreObjectName: '$1', RetrieveObjectName: '$1' };
    const places = { StoreObjectBasePath: bases[at], RetrieveObjectBasePath: bases[at] };
    const own = { ...naming, ...places, ...(type === 'FS' && { EnsureMountPoint: '/' }), ...settings };
    writeFileSync(join(root, `${name}.conf`), section('General', own), { mode: 0o600 });
    const regexes = { LocalFileRegex: `${data}/(.+)`, RemoteLocationXAttrRegex: `${name}:(.+)` };
    return section(`Storage ${name}`, {
      StorageType: type,
      StorageKey: `0${at + 1}`,
      ConfigFile: `${name}.conf`,
      ...regexes,
    });
  });
  const configFile = join(root, 'ngenea.conf');
  writeFileSync(configFile, [...storages, extra].join('\n'));
  return { root, data, bases, configFile };
}

/** A configuration, a data folder and a mover that last for the current test. */
export function moverSite(targets = [fsTarget()], extra = '', root = scratch()) {
  const site = writeSite(root, targets, extra);
  const warnings = [];
  const open = (options = {}) => {
    const log = { warn: (message) => warnings.push(message) };
    const mover = new Mover({ configFile: site.configFile, unwatchedStubs: true, log, ...options });
    onTestFinished(() => mover.close());
    return mover;
  };
  const path = (name) => Buffer.concat([Buffer.from(`${site.data}/`), Buffer.from(name)]);
  const mover = open();
  return {
    ...site,
    warnings,
    open,
    mover,
    path,
    write(name, content = noise(20_000, name)) {
      mkdirSync(Buffer.from(dirname(path(name).toString('latin1')), 'latin1'), { recursive: true });
      writeFileSync(path(name), content);
      return path(name);
    },
    /** The file that holds an object of a file system target. */
    object: (name, at = 0) => join(site.bases[at], name),
    objects: (at = 0) =>
      readdirSync(site.bases[at], { recursive: true })
        .filter((name) => lstatSync(join(site.bases[at], name)).isFile())
        .sort(),
    migrate: async (file, options) => (await mover.migrate([file], options))[0],
    premigrate: async (file, options) => (await mover.premigrate([file], options))[0],
    recall: async (file, options) => (await mover.recall([file], options))[0],
    /** Runs an ng command with this configuration. */
    run: (command, ...args) => ilm([...command.split(' '), `--config-file=${site.configFile}`, ...args.map(String)]),
  };
}

export const stateOf = (path) => summarize(Buffer.from(path), 0)?.state ?? 'resident';

export const modeOf = (path) => lstatSync(path).mode & 0o7777;

export const holds = (path, bytes) => readFileSync(path).equals(bytes);

/** The outcomes that were not successes, in a form that reads well when a test fails. */
export const troubles = (outcomes) =>
  outcomes
    .filter(({ status }) => status !== 'done' && status !== 'unchanged')
    .map(({ path, reason }) => `${path}: ${reason}`);
