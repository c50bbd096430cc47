// These run the workflows on a real Temporal server.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { snapshotDays } from '../../../../lib/store/snapshot/catalog.js';
import { planRecordPath } from '../../../../lib/tiering/last-plan.js';
import { line, listingOf } from '../../../helpers/listing.js';
import { embedded, withDays } from '../../../helpers/results.js';
import { scratch } from '../../../helpers/scratch.js';

async function twoDaysOld() {
  const kept = line('/home/ana/kept');
  const site = await withDays({ '2025-02-01': [kept, line('/home/ana/a')], '2025-02-02': [kept, line('/home/ana/b')] });
  const listing = join(scratch(), 'all.list');
  writeFileSync(listing, listingOf([kept, line('/home/ana/c')]));
  return {
    ...site,
    ingest: (...flags) => site.json('ingest', listing, '--device', 'fs', '--acq', '2025-02-03', ...flags),
  };
}

test("a run writes its report, and applies the site's retention rule", async () => {
  const { data, ingest, config } = await twoDaysOld();
  const { paths, pruned, warnings } = await ingest(config('[retention]\ndaily = 1'));
  expect([pruned, warnings, snapshotDays(data, 'fs')]).toEqual([2, [], ['2025-02-03']]);
  expect(embedded(paths.report)).toMatchObject({ isMadeUp: false, churn: [{ created: 1 }, { day: '2025-02-03' }] });
});

test('a report or a prune that fails leaves the run published, with a warning, and removes nothing', async () => {
  const { data, ingest, config } = await twoDaysOld();
  mkdirSync(dirname(planRecordPath(data, 'p')), { recursive: true });
  writeFileSync(planRecordPath(data, 'p'), '{ cut sho');
  const { paths, warnings } = await ingest(config('[retention]\ndaily = 1'));
  expect(paths.report).toBeUndefined();
  expect(warnings).toEqual([
    expect.stringMatching(/^No report was written: .*plan\.json is damaged.*`ilm report --device fs --acq 2025-02-03`/),
    expect.stringMatching(/^The retention rule failed: /),
  ]);
  expect(snapshotDays(data, 'fs')).toHaveLength(3);
});
