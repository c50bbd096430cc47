import { chmodSync, chownSync, lstatSync, readdirSync, readFileSync, readlinkSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished } from 'vitest';
import { packagePath } from '../../lib/base/package.js';
import { runFile } from '../../lib/mover/watch/run-files.js';
import { ilm } from './cli.js';
import { faultyProxy } from './faulty-proxy.js';
import { modeOf, moverSite, noise, sha, stateOf, troubles } from './mover.js';
import { processesNaming, until } from './processes.js';
import { scratch } from './scratch.js';

export const NOBODY = 65534;

/** Runs a program as an ordinary user. It never throws. */
export const asUser = (program, ...args) =>
  execa(program, args.map(String), { uid: NOBODY, gid: NOBODY, cwd: '/', env: { LC_ALL: 'C' }, reject: false });

export const asRoot = (program, ...args) => execa(program, args.map(String), { env: { LC_ALL: 'C' }, reject: false });

/** Makes a system call that no common program makes, as an ordinary user. */
export const callAsUser = (...args) =>
  asRoot(process.execPath, packagePath('test/lib/mover/watch/system-call.js'), ...args);

/** What `sha256sum` printed: the hash, or its error. */
export const hashFrom = ({ stdout, stderr }) => stdout.slice(0, 64) || stderr;
export const userHash = async (file) => hashFrom(await asUser('sha256sum', file));

export const REFUSED = /Input\/output error|Operation not permitted/;

/** Resolves once the kernel holds a program back for the watcher. */
export const heldBack = ({ pid }) => until(() => /fanotify/.test(readFileSync(`/proc/${pid}/wchan`, 'utf8')));

/** The inode numbers that the holder's group has marks on. */
export function markedInodes({ holder }) {
  const marks = readFileSync(`/proc/${holder}/fdinfo/3`, 'utf8').match(/^fanotify (?!flags).*/gm) ?? [];
  return marks.map((line) => Number.parseInt(/^fanotify ino:(\w+)/.exec(line)?.[1], 16)).sort();
}

/** How many descriptors a process has on a file. */
export function descriptorsOn({ pid }, file) {
  return readdirSync(`/proc/${pid}/fd`).filter((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`) === String(file);
    } catch {
      return false;
    }
  }).length;
}

/** A mover's site whose data folder can be watched. Whatever the test leaves running is killed. */
export function watchSite(targets, root = scratch()) {
  chmodSync(root, 0o755);
  const site = moverSite(targets, '', root);
  const stateFolder = join(scratch(), 'state');
  const flags = ['--config-file', site.configFile, '--state', stateFolder, '--json'];
  const running = () => processesNaming(site.data);
  onTestFinished(async () => {
    await until(() => running().filter(({ pid }) => kill(pid)).length === 0);
    for (const kind of ['sock', 'lock', 'holder', 'held'])
      rmSync(runFile(Buffer.from(site.data), kind), { force: true });
  });
  const content = (name) => noise(200_000, name);
  return {
    ...site,
    flags,
    stateFolder,
    running,
    content,
    hash: (name) => sha(content(name)),
    /** Makes a sealed stub that an ordinary user owns. */
    async stub(name, bytes = content(name), mode = 0o644) {
      const file = this.own(name, bytes, mode);
      expect(troubles([await site.migrate(file)])).toEqual([]);
      return file;
    },
    own(name, bytes = content(name), mode = 0o644) {
      const file = site.write(name, bytes);
      chownSync(file, NOBODY, NOBODY);
      chmodSync(file, mode);
      return file;
    },
    start: (...args) => follow(ilm(['watch', site.data, ...flags, ...args], { detached: true })),
    async watch(...args) {
      return this.start(...args).ready();
    },
  };
}

export function kill(pid) {
  try {
    return process.kill(pid, 'SIGKILL');
  } catch {
    return false;
  }
}

/** Follows a watcher's log. */
export function follow(child) {
  let text = '';
  child.stderr.on('data', (part) => {
    text += part;
  });
  const log = () => text.match(/^\{.*\}$/gm)?.map((line) => JSON.parse(line)) ?? [];
  const logged = (pattern) => log().filter(({ message }) => pattern.test(message));
  return {
    pid: child.pid,
    logged,
    ended: () => child,
    get holder() {
      return log().findLast(({ holder }) => holder)?.holder;
    },
    async ready(times = 1) {
      await until(() => logged(/^Watching/).length >= times || child.exitCode !== null);
      expect(logged(/^Watching/), text).toHaveLength(times);
      return this;
    },
    async stop(signal = 'SIGTERM') {
      process.kill(child.pid, signal);
      const { exitCode, stdout, stderr } = await child;
      return { exitCode, stderr, ...(stdout && JSON.parse(stdout)) };
    },
  };
}

/** Resolves once a stub shows this mode. */
export async function shown(file, mode = 0o644) {
  await until(() => modeOf(file) === mode);
  expect([stateOf(file), lstatSync(file).blocks < 16]).toEqual(['migrated', true]);
}

/** A site on an S3 server whose requests can be held up. */
export async function slowSite(server) {
  const proxy = await faultyProxy(server.port);
  const { type, settings } = server;
  const site = watchSite([{ type, settings: { ...settings, Port: proxy.port } }]);
  const calls = (method) => proxy.calls.filter((call) => call.method === method).length;
  /** Holds up requests until `release` is called. `reached` resolves when `count` of them wait. */
  const stall = (method) => {
    let [release, waiting] = [undefined, 0];
    const released = new Promise((resolve) => {
      release = resolve;
    });
    proxy.meddle = (call) => call.method === method && ++waiting && released;
    return { release, reached: (count = 1) => until(() => waiting >= count) };
  };
  return { ...site, calls, stall };
}
