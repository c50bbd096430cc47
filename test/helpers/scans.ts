// A run's own scan in this process, with whichever engine the site has.
import { randomId } from '../../lib/base/files.js';
import { inlineExecutor } from '../../lib/base/threads/task.js';
import { runPolicyJob } from '../../lib/pipeline/gpfs/run-job.js';
import { adoptOutcome, jobOf } from '../../lib/pipeline/gpfs/run-scan.js';
import { allowLifecycle } from '../../lib/pipeline/run/allow.js';
import { openLifecycle } from '../../lib/pipeline/run/open.js';
import { loadRun } from '../../lib/pipeline/run/run.js';
import { finishRun } from './pipeline.js';

/** As `ilm run GIVEN --device NAME` opens it. */
export function openScan(context, given, { name, ...input } = {}) {
  return openLifecycle(context, randomId(), allowLifecycle(context, { device: given, ...input }, name));
}

export async function finishScan(context, { id }) {
  const run = loadRun(context.data, id);
  await runPolicyJob(jobOf(context, run), {}, inlineExecutor());
  adoptOutcome(context, run);
  return finishRun(loadRun(context.data, id));
}

export const runScan = async (context, given, input) => finishScan(context, openScan(context, given, input));
