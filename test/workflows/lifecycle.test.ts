// test/helpers/pipeline.ts runs the same steps without Temporal. This holds the real workflow to that order.
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { ilmJson } from '../helpers/cli.js';
import { startUp } from '../helpers/cluster.js';
import { tieringSite } from '../helpers/tiering.js';

async function stepsOf(handle) {
  const { events } = await handle.fetchHistory();
  const names = events.flatMap(
    (event) =>
      event.activityTaskScheduledEventAttributes?.activityType.name ??
      event.startChildWorkflowExecutionInitiatedEventAttributes?.workflowType.name ??
      [],
  );
  return names.filter((name, at) => name !== names[at - 1]);
}

test('a day is scan, snapshot, catalogue, report, prune and tier, and its stub comes back', async () => {
  const site = await tieringSite({
    site: (root) => ({
      retention: { daily: 1 },
      tiering: { policies: [`${root}/cold.pol`], auto_approve: { files: 10, bytes: '1G' } },
    }),
  });
  const tier = site.policy(undefined, '', 'cold.pol');
  const path = site.write('ana/cold');
  const content = readFileSync(path);
  await site.scan({ acq: '2025-01-01' });
  site.write('ana/new');
  const up = await startUp(site.env);
  onTestFinished(() => up.stop());

  const handle = await up.start('lifecycle', { device: 'fs', keepFlat: true, tier });
  const summary = await handle.result();

  expect(await stepsOf(handle)).toEqual([
    ...['openLifecycle', 'placeScan', 'scanDevice'],
    ...['splitListing', 'convertChunks', 'planPartition', 'writePartition', 'writeFlat'],
    ...['planChurn', 'compareLeaves', 'publishSnapshot'],
    ...['updateCatalogue', 'readQuotas', 'writeReport', 'applyRetention', 'closeRun', 'tier'],
  ]);
  expect(summary).toMatchObject({ files: 2, churn: { created: '1' } });
  expect(await ilmJson(['snapshots'], site)).toMatchObject([{ acq: summary.acq }]);
  expect(await ilmJson(['ngls', path], site)).toMatchObject([{ state: 'migrated' }]);
  await ilmJson(['recall', path], site);
  expect(readFileSync(path).equals(content)).toBe(true);
});
