import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { snapshotDays } from '../../../lib/store/snapshot/catalog.js';
import { ilm, ilmJson } from '../../helpers/cli.js';
import { embedded } from '../../helpers/results.js';
import { scratch } from '../../helpers/scratch.js';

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
