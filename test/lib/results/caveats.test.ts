import { expect, test } from 'vitest';
import { calculateChurn, describeSnapshot, readSnapshot } from '../../../lib/results/library.js';
import { renderPage } from '../../../lib/results/report/page.js';
import { line } from '../../helpers/listing.js';
import { withDays } from '../../helpers/results.js';
import { amend, finishedPlan, reportOn } from './report/sites.js';

const SCAN = {
  entries: 2,
  vanished: 0,
  unreadable: 1,
  otherFileSystems: 0,
  examples: ['/home/bo/locked (EACCES)'],
  gaps: [{ path: '/home/bo/locked', cause: 'EACCES' }],
  leftOut: [{ path: '/home/bo/.snapshots', reason: 'snapshot folder' }],
  mount: { point: '/home', isMountPoint: true, type: 'xfs', source: '/dev/sdb', accessTimes: 'noatime' },
};

async function flawedSite() {
  const files = [line('/home/ana/a'), line('/home/bo/b')];
  const site = await withDays({ '2025-02-01': files, '2025-02-02': files });
  amend(site.data, '2025-02-02', {
    scan: SCAN,
    exclusions: { under: '/home', globs: ['bo/tmp'], snapshotFolders: true },
  });
  await finishedPlan(site.data, { '/home/ana/a': ['failed', 'done'], '/home/bo/b': ['failed'] });
  return site;
}

test("every command names its snapshot's date, what it lacks, and what plans have moved since", async () => {
  const { run } = await flawedSite();
  const commands = [
    ['du', '--older-than', '1d', '--csv'],
    ['churn', '--files'],
    ['compare', '--find-copies', '--json'],
    ['query', 'SELECT min(access) FROM files'],
    ['snapshots'],
  ];
  for (const args of commands) {
    const { stderr } = await run(...args);
    expect(stderr, args[0]).toMatch(/fs for 2025-02-02 is incomplete.*\/home\/bo\/locked/);
    expect(stderr, args[0]).toMatch(/\.snapshots.*bo\/tmp.*has migrated 1 file \(100 B\)/s);
    expect(stderr.includes('noatime'), args[0]).toBe(['du', 'churn', 'query'].includes(args[0]));
  }
  expect(await run('du', '--acq', '2025-02-01')).toMatchObject({
    stdout: expect.stringMatching(/^Snapshot of fs for 2025-02-01\n/),
    stderr: expect.not.stringContaining('warning'),
  });
});

test('the library warns of an incomplete snapshot, and describes it', async () => {
  const { data } = await flawedSite();
  const heard = [];
  const options = { data, onWarning: (message) => heard.push(message) };
  await readSnapshot({ ...options, acq: '2025-02-01' }).next();
  expect(heard).toEqual([]);
  await readSnapshot(options).next();
  await calculateChurn(options);
  expect(heard).toEqual(Array(2).fill(expect.stringContaining('2025-02-02 is incomplete')));
  expect(await describeSnapshot({ data })).toMatchObject({
    isPartial: true,
    gaps: SCAN.gaps,
    accessTimes: 'noatime',
    movedSince: { files: 1 },
  });
});

test("a report says all of that without scripts, and a tld's report only what is its own", async () => {
  const { data } = await flawedSite();
  const whole = await reportOn(data);
  expect(whole.plan).toMatchObject({ outcome: 'partial', label: 'partly failed', moved: 1, failed: 1 });
  const top = renderPage(whole).replace(/<script.*/s, '');
  for (const words of [
    'is incomplete',
    'noatime',
    '.snapshots',
    'bo/tmp',
    'has migrated 1 file',
    '1 file moved, 0 skipped, 1 failed',
  ])
    expect(top).toContain(words);

  const ana = await reportOn(data, {}, 'ana');
  expect(ana).toMatchObject({ isPartial: true, plan: { outcome: 'complete', moved: 1, failed: 0 } });
  expect(ana.notes[0]).toContain('plans have moved 1 file');
  expect(JSON.stringify(ana)).not.toMatch(/\bbo\b/);
  const bo = await reportOn(data, {}, 'bo');
  expect(bo.plan).toMatchObject({ outcome: 'failed', moved: 0, failed: 1 });
  expect(bo.notes[0]).toContain('/home/bo/.snapshots');
});
