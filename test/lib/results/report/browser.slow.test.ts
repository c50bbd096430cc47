import { expect } from 'vitest';
import { browserTest, openPage } from '../../../helpers/browser.js';
import { line } from '../../../helpers/listing.js';
import { ingest } from '../../../helpers/pipeline.js';
import { withDays } from '../../../helpers/results.js';
import { finishedPlan, smallSite } from './sites.js';

const texts = (page, selector) => page.locator(selector).allTextContents();
const eventually = (read) => expect.poll(read, { timeout: 30_000 });

/** Labels let the mouse through to their blocks, so this goes by position. */
async function pointAt(page, selector, text) {
  const label = page.locator(`${selector} svg text`, { hasText: text }).first();
  await label.scrollIntoViewIfNeeded();
  const { x, y, height } = await label.boundingBox();
  await page.mouse.move(x + 4, y + height / 2);
  return { click: () => page.mouse.click(x + 4, y + height / 2) };
}

browserTest('the report drills down, sorts and filters, with no error and no request', async () => {
  const { json, limits } = await smallSite();
  const { page, problems } = await openPage((await json('report', limits)).path);
  expect(await texts(page, '.headline .value')).toEqual(['20.0 GiB', '+4.0 GiB', '25 Mar 2025', '13.0 GiB']);
  expect(await page.textContent('#quotas')).toContain('full on 6 Feb 2025 at +2.0 GiB a day');
  expect(await page.textContent('#warnings')).toContain('1 bad line');
  await eventually(() => page.locator('.chart svg').count()).toBe(5);

  await (await pointAt(page, '#treemap', 'raw')).click();
  await eventually(() => texts(page, '.trail button')).toEqual(['/home', 'alpha']);
  await page.locator('.folders button', { hasText: 'raw' }).press('Enter');
  expect(await texts(page, '.folders .name')).toEqual(['old', '(the rest)']);
  expect(await texts(page, '#treemap svg text')).toEqual(expect.arrayContaining(['old', '8.0 GiB', '2.0 GiB']));
  await page.locator('.trail button').first().click();
  expect(await texts(page, '.folders .name')).toEqual(['alpha', 'omega', 'zeta']);

  const names = () => texts(page, '#tlds td.name');
  const sortBy = (title) => page.locator('#tlds th button', { hasText: title }).click();
  await sortBy('Cold');
  expect(await names()).toEqual(['omega', 'alpha', 'zeta']);
  await sortBy('Cold');
  expect(await names()).toEqual(['zeta', 'alpha', 'omega']);
  await page.fill('#tlds input', 'ZE');
  expect(await names()).toEqual(['zeta']);

  await page.locator('#churn button', { hasText: 'Bytes' }).click();
  expect(await texts(page, '#churn svg text')).toEqual(expect.arrayContaining(['2 GiB', '⚠']));
  expect(await page.textContent('#tiering')).toContain('waiting for approval');
  expect(problems).toEqual([]);
});

browserTest('a failed plan is red, uneven periods are named, and only the burst is marked', async () => {
  const upTo = (count) => Array.from({ length: count }, (_, at) => line(`/home/ana/f${at}`, { inode: at + 1 }));
  const counts = { '01': 1, '02': 11, 12: 111, 13: 121, 14: 211, 15: 221 };
  const days = Object.entries(counts).map(([day, count]) => [`2025-02-${day}`, upTo(count)]);
  const { data, json } = await withDays(Object.fromEntries(days.sort()));
  await finishedPlan(data, { '/home/ana/f0': ['failed'] });
  const { page, problems } = await openPage((await json('report')).path);
  expect(await texts(page, '#tiering .badge.failed')).toEqual(['failed']);
  await eventually(() => texts(page, '#churn svg text')).toContain('2–12 Feb');
  await eventually(() => page.locator('#activity svg path[fill="#c8480c"]').count()).toBe(1);
  expect(problems).toEqual([]);
});

browserTest('directories that do not fit on the treemap can still be reached', async () => {
  const files = Array.from({ length: 230 }, (_, at) => line(`/home/ana/d${at}/f`, { size: 1000 - at }));
  const { json } = await withDays({ '2025-02-01': files });
  const { page, problems } = await openPage((await json('report')).path);
  await (await pointAt(page, '#treemap', '(30 more)')).click();
  await page.locator('.folders button').last().click();
  expect([await texts(page, '.trail button'), problems]).toEqual([['/home/ana', 'd229'], []]);
});

browserTest('on a phone it fits the screen, and it follows the color scheme', async () => {
  const { json, limits } = await smallSite();
  const { page, problems } = await openPage((await json('report', limits)).path, {
    viewport: { width: 360, height: 740 },
  });
  const labelColor = () => page.locator('#churn svg text').first().getAttribute('fill');
  const light = await labelColor();
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
  await page.emulateMedia({ colorScheme: 'dark' });
  await eventually(labelColor).not.toBe(light);
  expect(await page.evaluate('getComputedStyle(document.body).backgroundColor')).toBe('rgb(13, 18, 26)');
  expect(problems).toEqual([]);
});

browserTest('names stay text everywhere on the page', async () => {
  const markup = '<img src=x onerror=alert(1)>';
  const tlds = [markup, '<!--<script>', '=1+1', '{c}{a|b}', '__proto__'];
  const files = [...tlds.map((tld) => line(`/home/${tld}/f`, { pool: markup })), line('/home/a\x1b[31m</script>/f')];
  const { json, run } = await withDays({ '2025-02-01': [line('/home/=1+1/old')], '2025-02-02': files });
  const { page, problems } = await openPage((await json('report')).path);
  expect((await texts(page, '#tlds td.name')).sort()).toEqual([...tlds, 'a\\x1b[31m<'].sort());
  await pointAt(page, '#treemap', '<img');
  await eventually(() => texts(page, '.tip strong')).toEqual([`/home/${markup}`]);
  expect(await texts(page, '#treemap svg text')).toContain('{c}{a|b}');
  expect(await page.locator('img').count()).toBe(0);
  expect(problems).toEqual([]);

  const own = await openPage((await json('report', '--tld', markup)).path);
  expect([await own.page.textContent('h1'), await own.page.locator('img').count(), own.problems]).toEqual([
    markup,
    0,
    [],
  ]);
  expect((await run('report', '--tld', 'a\x1b[31m<')).stdout).not.toContain('\x1b');
});

browserTest('a path with </script> in it does not end the data', async () => {
  const top = '/home/a</script><script>alert(1)</script>';
  const { json } = await withDays({ '2025-02-01': [line(`${top}/f`)] });
  const { page, problems } = await openPage((await json('report')).path);
  expect([await texts(page, '.trail button'), await page.locator('script').count(), problems]).toEqual([[top], 2, []]);
});

browserTest('a listing with hardly a column, and an empty one, make reports that say what is missing', async () => {
  const { data, json } = await withDays({
    '2025-02-01': ['1 1 0  |gid=5| -- /home/a/f'],
    '2025-02-02': ['2 1 0  |gid=5| -- /home/b/g'],
  });
  const bare = await openPage((await json('report')).path);
  expect(await bare.page.textContent('#warnings')).toContain('lacks size, kballoc, access, modify, uid, pool, misc');
  expect(await texts(bare.page, '.headline .value')).toEqual(Array(4).fill('Unknown'));
  await eventually(() => texts(bare.page, '#treemap svg text')).toContain('1 file');
  await ingest(data, [], { acq: '2025-02-03', allowEmpty: true });
  const empty = await openPage((await json('report')).path);
  expect(await empty.page.textContent('#treemap')).toContain('The snapshot has no files');
  expect([...bare.problems, ...empty.problems]).toEqual([]);
});
