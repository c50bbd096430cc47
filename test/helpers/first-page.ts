// Runs the commands of docs/getting-started.md, as a reader would type them into one shell.
import { readFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { expect } from 'vitest';
import { packagePath } from '../../lib/base/package.js';
import { findTemporalBinary } from '../../workers/embedded/binary.js';
import { cleanEnv } from './cli.js';
import { scratch } from './scratch.js';

const PAGE = packagePath('docs/getting-started.md');
/** Where the page tells the reader to work. */
const SHOWN_FOLDER = '/var/tmp/tour';
/** The caller has done what comes before this, which is to install. */
const START = '## Make some files';
/** A `sh` block is one step, which prints nothing. In a `console` block, each `$` line is a step, above its output. */
const BLOCK = /^```(sh|console)\n(.*?)^```$/gms;
const END_OF_STEP = '<end of step>\n';
/** A terminal shows progress on one line, and erases it. */
const PROGRESS = /^\d{4}-\d\d-\d\dT[\d:]+Z [a-z ]+: .*\n/gm;

/**
 * Fails if a command fails, or prints something else than the page shows. With `--update`, vitest rewrites the page instead.
 * `binDir` holds `ilm`.
 */
export async function followFirstPage(binDir) {
  const page = readFileSync(PAGE, 'utf8');
  expect(page).toContain(START);
  const intro = page.slice(0, page.indexOf(START));
  const tour = page.slice(intro.length);
  const steps = [...tour.matchAll(BLOCK)].flatMap(([, kind, text]) => stepsOf(kind, text));
  const outputs = await runSteps(steps, binDir);
  const rewritten = tour.replace(BLOCK, (block, kind, text) => {
    if (kind === 'sh') {
      expect(outputs.shift(), text).toBe('');
      return block;
    }
    const shown = stepsOf(kind, text).map((step) => `$ ${step.command}\n${newest(step.output, outputs.shift())}`);
    return `\`\`\`console\n${shown.join('')}\`\`\``;
  });
  await expect(intro + rewritten, 'CONTRIBUTING.md says how to renew the page').toMatchFileSnapshot(PAGE);
}

function stepsOf(kind, text) {
  if (kind === 'sh') return [{ command: text }];
  return text
    .split(/^\$ /m)
    .slice(1)
    .map((step) => ({ command: step.slice(0, step.indexOf('\n')), output: step.slice(step.indexOf('\n') + 1) }));
}

async function runSteps(steps, binDir) {
  const home = scratch();
  const folder = join(home, 'tour');
  const commands = steps.map(({ command }) => `${command.replaceAll(SHOWN_FOLDER, folder)}\nprintf '${END_OF_STEP}'\n`);
  const env = {
    ...cleanEnv,
    HOME: home,
    PATH: [binDir, dirname(process.execPath), cleanEnv.PATH].join(':'),
    LC_ALL: 'C.UTF-8',
    NO_COLOR: '1',
    ILM_TEMPORAL_BIN: await findTemporalBinary({}, () => {}),
  };
  const script = `exec 2>&1\nset -e\numask 022\n${commands.join('')}`;
  const options = { cwd: home, env, extendEnv: false, stdin: 'ignore', reject: false, stripFinalNewline: false };
  const { exitCode, stdout } = await execa('bash', ['-c', script], options);
  const outputs = stdout.replaceAll(folder, SHOWN_FOLDER).replace(PROGRESS, '').split(END_OF_STEP);
  expect(exitCode, `$ ${steps[outputs.length - 1]?.command}\n${outputs.at(-1)}`).toBe(0);
  return outputs;
}

/** What the page shows stays, unless it differs in more than what changes from run to run. */
function newest(shown, printed) {
  return steady(shown) === steady(printed) ? shown : printed;
}

/** Masks ids, numbers with their units, padding, and what depends on who runs the test. */
function steady(output) {
  return output
    .replace(/\b(?:[0-9a-f-]{23}-)?[0-9a-f]{12}\b/g, 'ID')
    .replace(/<?\d[\d.,]*(?: (?:[KMGTP]i)?B\b| (?:ms|s|min)\b)?/g, 'N')
    .replace(/ \? /g, ' N ')
    .replaceAll(userInfo().username, 'root')
    .replace(/[ -]{2,}/g, ' ');
}
