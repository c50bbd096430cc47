import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { buildProgram } from '../../../cli/main.js';
import { ilm } from '../../helpers/cli.js';
import { scratch } from '../../helpers/scratch.js';

test("rc-gpfs's positional cron line is answered with the same line in flags, which the command takes", async () => {
  const cwd = scratch();
  const old = ['/listings', '/my policy', '2', '16', '8G', 'medium'];
  const { exitCode, stderr } = await ilm(['submit-pol-job', ...old, '--data=data'], { cwd });
  expect(exitCode).toBe(1);
  expect(stderr).toContain(
    "submit-pol-job --outdir /listings --policy '/my policy' --nodes 2 --cores 16 --mem-per-cpu 8G --partition medium DEVICE",
  );
  expect(existsSync(join(cwd, 'data'))).toBe(false);

  const flags = stderr.match(/ --[\w-]+/g).flatMap((flag, at) => [flag.trim(), old[at]]);
  const { commands } = await buildProgram(['submit-pol-job']);
  const command = commands.find((each) => each.name() === 'submit-pol-job');
  expect(command.parseOptions(flags)).toEqual({ operands: [], unknown: [] });
  expect(command.opts()).toMatchObject({ nodes: 2, cores: 16, mem: '8G', partition: 'medium' });
});

test.each([
  ['submit-pol-job', 'DEVICE'],
  ['run-submit-pol-job', 'DEVICE'],
  ['split-log', 'LOG'],
  ['convert-to-parquet', 'GPFS_LOGDIR'],
  ['convert-to-hive', 'SOURCE'],
])('%s names its one argument when it gets two', async (name, argument) => {
  const args = [name, 'from', 'to'];
  const program = await buildProgram(args);
  await expect(program.parseAsync(args, { from: 'user' })).rejects.toThrow(
    `takes one argument, ${argument}, and got 2`,
  );
});
