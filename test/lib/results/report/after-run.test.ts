// These run the workflows on a real Temporal server.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { snapshotDays } from '../../../../lib/store/snapshot/catalog.js';
import { planRecordPath } from '../../../../lib/tiering/last-plan.js';
import { ilm, ilmJson } from '../../../helpers/cli.js';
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

test('the demo lives through a week, migrates, recalls, and touches nothing of the site', async () => {
  const root = scratch();
  const env = { ILM_DATA: join(root, 'real'), ILM_CONFIG: join(root, 'none.toml'), TEMPORAL_PROFILE: 'none' };
  const demo = await ilmJson(['demo', '--dir', join(root, 'my demo (1)')], { env });
  expect(existsSync(env.ILM_DATA)).toBe(false);
  expect(snapshotDays(demo.data, 'demo')).toEqual(demo.days);
  expect(readFileSync(demo.report, 'utf8')).toContain('this data is made up');
  const { churn, states, forecast, plan } = embedded(demo.report);
  expect(churn.map((day) => day.created > 0 && day.deleted > 0 && day.modified > 0)).toEqual(Array(6).fill(true));
  expect(states.find(({ name }) => name === 'migrated').files).toBe(demo.migrated.files - 1);
  expect([forecast.outcome, plan.files]).toEqual(['fills', demo.migrated.files]);
  expect(readFileSync(demo.recalled).equals(readFileSync(demo.recalled.replace(demo.tree, demo.target)))).toBe(true);
  expect(await ilmJson(['compare', '--find-copies', '--config', demo.config])).toHaveLength(1);

  const before = readdirSync(demo.folder);
  expect((await ilm(['demo', '--dir', demo.folder])).stderr).toContain('is not empty');
  expect(readdirSync(demo.folder)).toEqual(before);
});
