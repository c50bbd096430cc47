import { statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { packagePath } from '../../../../lib/base/package.js';
import { embeddedJson, fitted, LIMITS } from '../../../../lib/results/report/limits.js';
import { embedded } from '../../../helpers/results.js';
import { yearOldSite } from './sites.js';

test('5,000 tlds with a year of history make a report under 5 MB that has them all', async () => {
  const { json, config } = await yearOldSite(5000);
  const { path } = await json('report', config('[devices.fs]\npath = "/home"\ndefault_quota = "5T"'));
  const { tlds, churn, trend, activity } = embedded(path);
  expect([tlds.length, churn.length, trend.length, activity[0].totals.length]).toEqual([5000, 365, 366, 365]);
  expect(statSync(path).size).toBeLessThan(5e6);
});

test('no names can push a report past 5 MB', () => {
  const rows = Array.from({ length: 20_000 }, () => ({ name: '<'.repeat(255) }));
  const lists = [...Object.keys(LIMITS), 'labels', 'labels'].map((list) => fitted(rows, list));
  const assets = ['report-page.js', 'report-style.css'].reduce(
    (sum, name) => sum + statSync(packagePath('dist', name)).size,
    0,
  );
  // Warnings also stand in the HTML, and a year of totals takes under 150 kB.
  expect(embeddedJson(lists).length + assets + 5 * LIMITS.warnings.bytes + 150_000).toBeLessThan(5e6);
  expect(lists.every((list) => list.length > 0)).toBe(true);
});
