import { readFileSync } from 'node:fs';
import { Argument, type Command } from 'commander';
import { packagePath } from '../../lib/base/package.js';
import type { CommonFlags, ProgramBuilder } from '../shared/command.js';
import { bashScript } from '../shared/completion/bash.js';
import { type Outline, outlineOf } from '../shared/completion/outline.js';
import { zshScript } from '../shared/completion/zsh.js';
import { print, printJson } from '../shared/output.js';

const SCRIPTS = { bash: bashScript, zsh: zshScript };

const EXAMPLES = `
To try it in this shell:  source <(ilm completion bash)
To install it, and again after an upgrade:
  ilm completion bash > /etc/bash_completion.d/ilm
  ilm completion zsh > /usr/local/share/zsh/site-functions/_ilm`;

export function define(command: Command, buildProgram: ProgramBuilder): void {
  command
    .addArgument(new Argument('<shell>', 'the shell that will read the script').choices(Object.keys(SCRIPTS)))
    .addHelpText('after', EXAMPLES)
    .action(async (shell: keyof typeof SCRIPTS, flags: CommonFlags) => {
      const outline = await outlineAll(buildProgram);
      const script = SCRIPTS[shell](outline, commandsThatArePrograms(outline));
      if (flags.json) printJson({ shell, script });
      else print(script);
    });
}

/** A program defines only the command that it will run, so each command takes a program of its own. */
async function outlineAll(buildProgram: ProgramBuilder): Promise<Outline> {
  const top = outlineOf(await buildProgram([]));
  const commands: Outline[] = [];
  for (const { name } of top.commands) {
    const defined = outlineOf(await buildProgram([name]));
    commands.push(...defined.commands.filter((each) => each.name === name));
  }
  return { ...top, commands };
}

/** Such as `split-log`, which is installed under that name too. */
function commandsThatArePrograms({ commands }: Outline): string[] {
  const { bin } = JSON.parse(readFileSync(packagePath('package.json'), 'utf8')) as { bin: Record<string, string> };
  return commands.map(({ name }) => name).filter((name) => name in bin);
}
