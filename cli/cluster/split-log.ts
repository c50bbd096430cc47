import { resolve } from 'node:path';
import type { Command } from 'commander';
import { counted } from '../../lib/base/text/units.js';
import { probeFile } from '../../lib/inventory/listing/files.js';
import { defaultChunkFolder, splitLog } from '../../lib/pipeline/compat/split-log.js';
import { DEFAULT_CHUNK_LINES } from '../../lib/pipeline/run/run.js';
import { loadContext } from '../../lib/site/context.js';
import { wholeNumber } from '../shared/command.js';
import { JOB_HEADING } from '../shared/job-flags.js';
import { print, printJson } from '../shared/output.js';
import { addAlias } from './parts/alias.js';
import { addBatchFlags, type BatchFlags, computeHere, submitBatch } from './parts/batch.js';
import { refuseExtraArguments } from './parts/old-arguments.js';

interface Flags extends BatchFlags {
  lines: number;
  outputDir?: string;
}

const JOB = { tasks: 1, cores: 24, time: '02:00:00', mem: '8G' };

export function define(command: Command): void {
  refuseExtraArguments(command)
    .argument('<log>', 'a listing, plain or gzip')
    .option('-l, --lines <n>', 'the most lines in a chunk', wholeNumber(1), DEFAULT_CHUNK_LINES)
    .option('-o, --output-dir <dir>', "where the chunks go (default: <log>.d, or chunks/ for a log in a run's raw/)");
  addAlias(command, 'outdir', 'output-dir')
    .optionsGroup(JOB_HEADING)
    .option('--batch', 'submit the work as a job, and return')
    .option('-n, --cpus-per-task <n>', `cores (default: ${JOB.cores})`, wholeNumber(1));
  addBatchFlags(command, JOB).action(async (given: string, flags: Flags) => {
    const [context, log] = [await loadContext(flags), resolve(given)];
    const folder = resolve(flags.outputDir ?? defaultChunkFolder(log));
    if (flags.batch) {
      await probeFile(log);
      return submitBatch(context, flags, JOB, ['split-log', `--lines=${flags.lines}`, `--output-dir=${folder}`, log]);
    }
    const split = await computeHere({}, (executor) => splitLog(log, folder, flags.lines, executor));
    if (split && flags.json) printJson(split);
    else if (split)
      print(`Wrote ${counted(split.lines, 'line')} to ${counted(split.chunks.length, 'chunk')} in ${folder}`);
  });
}
