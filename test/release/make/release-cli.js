import { join } from 'node:path';
import { execa, execaSync } from 'execa';
import { writeConfiguration } from './configuration.js';
import { CHECKOUT, ROOT } from './neutral-place.js';

const BIN = join(CHECKOUT, 'bin/ilm.js');
const KILLER = new URL('kill-mover.js', import.meta.url).href;

const inherited = Object.entries(process.env).filter(([name]) => !/^(TEMPORAL_|ILM_(DATA|CONFIG)$)/.test(name));
const env = {
  ...Object.fromEntries(inherited),
  TEMPORAL_CONFIG_FILE: '/dev/null',
  ILM_CONFIG: join(ROOT, 'site.toml'),
};

/** Runs the release's command. `killAt` is explained in kill-mover.js. */
export function ilm(args, { mayFail, killAt } = {}) {
  console.error(`ilm ${args.join(' ')}`);
  const preload = killAt ? ['--import', KILLER] : [];
  const options = { env: { ...env, KILL_AT: killAt }, extendEnv: false, reject: false };
  const { exitCode, signal, stdout, stderr } = execaSync(process.execPath, [...preload, BIN, ...args], options);
  const isExpected = killAt ? signal === 'SIGKILL' : exitCode === 0 || (mayFail && stdout !== '');
  if (!isExpected) throw new Error(`It ended with ${signal ?? exitCode}: ${stderr}`);
  return { status: exitCode, stdout };
}

export async function whileUp(action) {
  writeConfiguration();
  const up = execa(process.execPath, [BIN, 'up', '--port=0', '--drain=0'], { env, extendEnv: false, reject: false });
  try {
    await new Promise((resolve, reject) => {
      up.stderr.on('data', (text) => /Worker ready/.test(text) && resolve());
      up.then(({ stderr }) => reject(new Error(stderr)));
    });
    return await action();
  } finally {
    up.kill();
    await up;
  }
}
