// Types into real shells on a terminal, and presses Tab.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { buildProgram } from '../../../cli/main.js';
import { findProgram } from '../../../lib/base/host/programs.js';
import { ilm, ilmJson } from '../../helpers/cli.js';
import { until, writeTree } from '../../helpers/cluster.js';
import { makeFolder, removeFolder } from '../../helpers/scratch.js';

const home = makeFolder();
const cwd = writeTree(join(home, 'work'), { 'my policy.pol': '', 'tree/file': '', 'trace.log': '', 'odd$(x);': '' });

/** What is typed before Tab, and the words that the command then gets. */
const CASES = [
  ['ilm snaps', ['snapshots']],
  ['ilm schedule app', ['schedule', 'apply']],
  ['ilm help snaps', ['help', 'snapshots']],
  ['ilm completion z', ['completion', 'zsh']],
  ['ilm run --with-d', ['run', '--with-dirs']],
  ['ilm schedule apply --js', ['schedule', 'apply', '--json']],
  ['ilm recall --priority u', ['recall', '--priority', 'urgent']],
  ['ilm recall --id=a:b --priority=u', ['recall', '--id=a:b', '--priority=urgent']],
  ['ilm plan my', ['plan', 'my policy.pol']],
  ['ilm plan --device fs my', ['plan', '--device', 'fs', 'my policy.pol']],
  ['ilm plan --device=fs my', ['plan', '--device=fs', 'my policy.pol']],
  ['ilm plan --config=my', ['plan', '--config=my policy.pol']],
  ['ilm recall a b od', ['recall', 'a', 'b', 'odd$(x);']],
  ['ilm du --data tr', ['du', '--data', expect.stringMatching(/^tree\/?$/)]],
  ['ilm run --threads my', ['run', '--threads', 'my']],
  ['ilm recall -- --wai', ['recall', '--', '--wai']],
  ['ilm nonsense --js', ['nonsense', '--js']],
  ['split-log --js', ['--json']],
];

const SHELLS = [
  ['bash', 'bash --norc --noprofile -i', 'source ~/ilm.bash'],
  ['zsh, sourced', 'zsh -f -i', 'source ~/functions/_ilm'],
  ['zsh, from fpath', 'zsh -f -i', 'fpath=(~/functions $fpath); autoload -Uz compinit; compinit -u -D'],
];

beforeAll(async () => {
  mkdirSync(join(home, 'functions'));
  writeFileSync(join(home, 'ilm.bash'), (await ilm(['completion', 'bash'])).stdout);
  writeFileSync(join(home, 'functions/_ilm'), (await ilmJson(['completion', 'zsh'])).script);
});

afterAll(() => removeFolder(home));

const canRun = process.env.CI || ['zsh', 'script'].every((name) => findProgram(name));

describe.runIf(canRun)('Tab', () => {
  test.each(SHELLS)('completes commands, flags, choices and files in %s', async (_, shell, load) => {
    const env = { HOME: home, PATH: process.env.PATH, TERM: 'xterm', INPUTRC: '/dev/null' };
    const terminal = execa('script', ['-qc', shell, '/dev/null'], { cwd, env, extendEnv: false, reject: false });
    let screen = '';
    terminal.stdout.on('data', (text) => (screen += text));
    const answers = () => [...screen.matchAll(/GOT<(.*)>\r\n/g)].map(([, words]) => words.split('><'));
    async function enter(line) {
      const before = answers().length;
      terminal.stdin.write(`${line}\n`);
      await until(() => answers().length > before);
      return answers().at(-1);
    }

    try {
      const show = `show() { printf G%s OT; printf '<%s>' "$@"; echo; }`;
      await enter(`${show}; ilm() { show "$@"; }; split-log() { show "$@"; }; ${load}; show loaded`);
      for (const [typed, words] of CASES) expect(await enter(`${typed}\t`), typed).toEqual(words);
      for (const command of (await buildProgram([])).commands)
        expect(await enter(`ilm ${command.name()} --hel\t`)).toEqual([command.name(), '--help']);
      expect(screen).not.toMatch(/not found|invalid|bad |error|unbound/i);
    } finally {
      terminal.stdin.end('exit\n');
      await terminal;
    }
  });
});

test('another shell is refused, with those that there are', async () => {
  const { exitCode, stderr } = await ilm(['completion', 'fish']);
  expect([exitCode, stderr]).toEqual([1, expect.stringContaining('bash, zsh')]);
});
