// Runs the workflows' own activities in this process. A Temporal server for each scan would take most of the time.
import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { MockActivityEnvironment } from '@temporalio/testing';
import { catalogueActivities } from '../../dist/activities/catalogue.js';
import { runActivities } from '../../dist/activities/run.js';
import { scanActivities } from '../../dist/activities/scan.js';
import { snapshotActivities } from '../../dist/activities/snapshot.js';
import { inlineExecutor } from '../../dist/lib/base/threads/task.js';
import { chooseGarbage } from '../../dist/lib/mover/gc/choose.js';
import { deleteGarbage } from '../../dist/lib/mover/gc/delete.js';
import { allowLifecycle } from '../../dist/lib/pipeline/run/allow.js';
import { loadContext } from '../../dist/lib/site/context.js';
import { prepareDataDir } from '../../dist/lib/site/data-dir.js';
import { DEVICE } from './site.js';

const threads = { executor: () => inlineExecutor(), isQueued: () => false };

/** Gives what the command would: an exit code, and the result or the error. */
async function asWorkflow(site, steps) {
  const context = await loadContext({ config: site.config, data: await prepareDataDir(site.data) });
  const groups = [runActivities, scanActivities, snapshotActivities, catalogueActivities];
  const activities = Object.assign({}, ...groups.map((group) => group({ context, threads })));
  const workflowExecution = { workflowId: 'model', runId: randomUUID() };
  const environment = new MockActivityEnvironment({ workflowExecution });
  // Here all activities share one signal.
  setMaxListeners(0, environment.context.cancellationSignal);
  try {
    const result = await environment.run(steps, activities, context);
    return { exitCode: 0, stdout: JSON.stringify(result.warnings), stderr: '' };
  } catch (error) {
    return { exitCode: 1, stdout: '', stderr: error.message };
  }
}

export function scanHere(site, acq) {
  return asWorkflow(site, async (act, context) => {
    const input = allowLifecycle(context, { device: DEVICE, acq, allowEmpty: true });
    const { id } = await act.openLifecycle(input);
    await act.scanDevice(id);
    await act.convertChunks(id, 0, (await act.splitListing(id)).units);
    await act.writePartition(id, 0, (await act.planPartition(id)).batches);
    const { key, batches } = await act.planChurn(id);
    await act.compareLeaves(id, key, 0, batches);
    const summary = await act.publishSnapshot(id, key);
    await act.updateCatalogue(id);
    await act.closeRun(id);
    return summary;
  });
}

export function collectHere(site) {
  return asWorkflow(site, async (_, context) => {
    const scope = { device: DEVICE, graceMs: 0 };
    const garbage = [];
    const { notes } = await chooseGarbage(context, scope, { onGarbage: (each) => garbage.push(each) });
    const failed = (await deleteGarbage(context, scope, garbage)).find(({ status }) => status === 'failed');
    if (failed) throw new Error(failed.reason);
    return { warnings: notes };
  });
}
