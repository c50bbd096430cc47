import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { inlineExecutor } from '../../../lib/base/threads/task.js';
import { announceQuotas } from '../../../lib/operate/schedule/quota-notices.js';
import { line } from '../../helpers/listing.js';
import { filesetRow, filesetText, quotaRow, quotaSite, quotaText } from '../../helpers/quotas.js';
import { scratch } from '../../helpers/scratch.js';

async function listening(notify, device) {
  const log = join(scratch(), 'notices');
  const command = ['/bin/sh', '-c', 'test ! -e "$0.away" && cat >> "$0"', log];
  const site = await quotaSite(device, { notify: { command, ...notify } });
  /** The lines of what is told of that day's snapshot, below the first. */
  async function announce(acq) {
    writeFileSync(log, '');
    await announceQuotas(
      site.context,
      { device: 'fs', acq },
      { workflowId: 'w', workflowType: 'ingest' },
      inlineExecutor(),
    );
    const text = readFileSync(log, 'utf8');
    return text ? JSON.parse(text).message.split('\n').slice(1) : [];
  }
  async function toldOn(day, text, lines) {
    const acq = `2025-02-${String(day).padStart(2, '0')}`;
    await site.day(acq, text, lines);
    return announce(acq);
  }
  return { log, announce, toldOn };
}

const ana = (used) => quotaText([quotaRow('USR', 1500, 'ana', { inodes: [used, 100] })]);

test('crossing the share is told once, and again only after it has cleared', async () => {
  const { toldOn, announce } = await listening({ quota_percent: 80, quota_days: 0 });
  expect(await toldOn(2, ana(79))).toEqual([]);
  expect(await toldOn(3, ana(80))).toEqual(['user ana, inodes: 80 of 100 (80%).']);
  expect(await announce('2025-02-03')).toEqual([]);
  // None of these shows that it has cleared: a failure, output without users, and an old day.
  expect(await toldOn(4, 'garbage')).toEqual([]);
  expect(await toldOn(5, quotaText([quotaRow('GRP', 1, 'lab')]))).toEqual([]);
  expect(await toldOn(1, ana(5))).toEqual([]);
  expect(await toldOn(6, ana(95))).toEqual([]);
  expect(await toldOn(7, ana(10))).toEqual([]);
  expect(await toldOn(8, ana(85))).toHaveLength(1);
});

test('a forecast is told once, and so is the crossing that follows it', async () => {
  const { toldOn } = await listening({ quota_days: 3 });
  const told = [];
  for (const day of [3, 4, 5, 6, 7, 9]) told.push(await toldOn(day, ana(10 * day)));
  expect(told).toEqual([
    [],
    [],
    [],
    ['user ana, inodes: 60 of 100 (60%), due to reach 90% in 3 days, full on 10 Feb 2025 at +10 a day.'],
    [],
    ['user ana, inodes: 90 of 100 (90%), full on 10 Feb 2025 at +10 a day.'],
  ]);
});

test('a notice that was not delivered is sent later, and a long one counts what it leaves out', async () => {
  const { log, toldOn, announce } = await listening();
  const crowd = quotaText(
    Array.from({ length: 500 }, (_, id) => quotaRow('USR', id, `u${id}`, { inodes: [1000 + id, 1000] })),
  );
  writeFileSync(`${log}.away`, '');
  await expect(toldOn(1, crowd)).rejects.toThrow('notify.command failed');
  rmSync(`${log}.away`);
  const told = await announce('2025-02-01');
  expect(told[0]).toContain('user u499,');
  expect(told.at(-1)).toContain(`the other ${500 - (told.length - 1)}.`);
});

test("the site file's quotas are told too, and clear when the tld is emptied", async () => {
  const { toldOn } = await listening({}, { quotas: { genomics: 4096 } });
  const full = [line('/data/project/genomics/a', { kballoc: 8 })];
  expect(await toldOn(1, undefined, full)).toEqual(['genomics: 8.0 KiB of 4.0 KiB (200%), 4.0 KiB over.']);
  expect(await toldOn(2, undefined, [line('/data/project/other/a')])).toEqual([]);
  expect(await toldOn(3, undefined, full)).toHaveLength(1);
});

test('a day without junctions raises no false alarm, and repeats no notice', async () => {
  const { toldOn } = await listening({}, { quotas: { imaging: 2 ** 30 } });
  const quotas = quotaText([
    quotaRow('FILESET', 1, 'genomics', { inodes: [95] }),
    quotaRow('FILESET', 2, 'overridden', { kib: [99, 100] }),
    quotaRow('FILESET', 3, 'elsewhere', { kib: [99, 100] }),
    quotaRow('USR', 1500, 'ana', { kib: [99, 100], within: [3, 'elsewhere'] }),
  ]);
  const filesets = filesetText([
    filesetRow(1, 'genomics', '/data/project/genomics', { max: 100 }),
    filesetRow(2, 'overridden', '/data/project/imaging'),
    filesetRow(3, 'elsewhere', '/data/user/ana'),
  ]);
  expect(await toldOn(1, quotas + filesets)).toEqual(['genomics, inode space: 95 of 100 (95%).']);
  expect(await toldOn(2, quotas)).toEqual([]);
  expect(await toldOn(3, quotas + filesets)).toEqual([]);
});
