// A tree with two folder targets, its commands and its watcher.
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { execa } from 'execa';
import { main } from '../../dist/cli/main.js';

const BIN = fileURLToPath(new URL('../../bin/ilm.js', import.meta.url));
const INTERRUPT = fileURLToPath(new URL('./interrupt.js', import.meta.url));

export const DEVICE = 'tree';

export class Site {
  constructor({ near, far }, { isWatched, inProcesses }) {
    this.isWatched = isWatched;
    this.inProcesses = inProcesses;
    this.near = near;
    this.far = far;
    this.tree = join(near, 'tree');
    this.targets = [join(far, 'first'), join(far, 'second')];
    this.data = join(far, 'data');
    this.config = join(far, 'site.toml');
    for (const folder of [this.tree, ...this.targets]) fs.mkdirSync(folder);
    this.writeSettings();
  }

  writeSettings() {
    const write = (name, lines) => fs.writeFileSync(join(this.far, name), `${lines.join('\n')}\n`, { mode: 0o600 });
    const master = [];
    for (const [at, folder] of this.targets.entries()) {
      write(`t${at}.conf`, [
        '[General]',
        ...['Store', 'Retrieve'].flatMap((verb) => [`${verb}ObjectBasePath=${folder}`, `${verb}ObjectName=$1`]),
        `RemoteLocationXAttr=t${at}:$1`,
        `EnsureMountPoint=${this.far}`,
      ]);
      master.push(`[Storage t${at}]`, 'StorageType=FS', `StorageKey=0${at + 1}`, `ConfigFile=t${at}.conf`);
      master.push(`LocalFileRegex=${this.tree}/(.+)`, `RemoteLocationXAttrRegex=t${at}:(.+)`);
    }
    write('ngenea.conf', master);
    write('site.toml', [
      `data = "${this.data}"`,
      `[devices.${DEVICE}]`,
      `path = "${this.tree}"`,
      '[tiering]',
      `ngenea_conf = "${join(this.far, 'ngenea.conf')}"`,
      'mover = "built-in"',
      `unwatched_stubs = ${!this.isWatched}`,
    ]);
  }

  /** Runs a command. Starting Node would take most of the time, so by default it runs in this process. */
  ilm(...args) {
    return this.inProcesses ? this.start(args) : captured(() => main([...args, '--config', this.config]));
  }

  /** Starts a command as a process, with the orders that interrupt.js takes. */
  start(args, interrupt) {
    const preload = interrupt ? ['--import', INTERRUPT] : [];
    const env = { ILM_MODEL_INTERRUPT: JSON.stringify(interrupt ?? {}), TEMPORAL_CONFIG_FILE: '/dev/null' };
    return execa(process.execPath, [...preload, BIN, ...args, '--config', this.config], { env, reject: false });
  }

  async listed(path) {
    const { stdout, stderr } = await this.ilm('ngls', '-l', '--json', path);
    return JSON.parse(stdout || '[]')[0] ?? { state: `unknown (${stderr})` };
  }

  async stateOf(path) {
    return (await this.listed(path)).state;
  }

  async startWatcher(interrupt) {
    if (!this.isWatched) return;
    const watcher = this.start(['watch', this.tree, '--state', join(this.far, 'watch')], interrupt);
    this.watcher = watcher;
    this.watcherLog = '';
    watcher.stderr.on('data', (text) => {
      this.watcherLog += text;
    });
    while (!this.watcherLog.includes('Watching')) {
      const ended = await Promise.race([watcher, once(watcher.stderr, 'data').then(() => undefined)]);
      if (ended) throw new Error(`The watcher did not start: ${ended.stderr}`);
    }
  }

  async stopWatcher() {
    this.watcher?.kill();
    await this.watcher;
    this.watcher = undefined;
  }
}

async function captured(command) {
  const result = { stdout: '', stderr: '' };
  const listeners = process.stdout.listeners('error');
  for (const name of ['stdout', 'stderr']) {
    process[name].write = (text, ...rest) => {
      result[name] += text;
      rest.find((each) => typeof each === 'function')?.();
      return true;
    };
  }
  try {
    await command();
    return { ...result, exitCode: process.exitCode ?? 0 };
  } finally {
    process.exitCode = 0;
    for (const name of ['stdout', 'stderr']) delete process[name].write;
    for (const added of process.stdout.listeners('error').slice(listeners.length)) process.stdout.off('error', added);
  }
}
