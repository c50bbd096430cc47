import { afterEach, expect, test, vi } from 'vitest';
import { describeProgress, ProgressDisplay } from '../../../cli/shared/runs/progress.js';

const START = Date.parse('2026-03-01T04:00:00Z');

function shown(isTTY) {
  const written = [];
  const display = new ProgressDisplay({ isTTY, columns: 100, write: (text) => written.push(text) });
  for (const seconds of [0, 1, 10]) {
    const progress = { stage: 'convert', done: seconds * 2 ** 20, total: 40 * 2 ** 20, unit: 'bytes' };
    display.show(progress, START + seconds * 1000);
  }
  display.show({ stage: 'report' }, START + 11_000);
  return written;
}

afterEach(() => vi.unstubAllEnvs());

test('piped progress says when, what and how far', () => {
  expect(shown(false)).toEqual([
    '2026-03-01T04:00:00Z convert: reading the listing, 40.0 MiB in all\n',
    '2026-03-01T04:00:10Z convert: 10.0 MiB (25%), 1.0 MiB/s, 30.0 s left\n',
    '2026-03-01T04:00:11Z report: writing the report\n',
  ]);
});

test('a terminal gets one live line', () => {
  vi.stubEnv('TERM', 'xterm');
  expect(shown(true).slice(-2)).toEqual([
    '\r\x1b[Kconvert: 10.0 MiB (25%), 1.0 MiB/s, 30.0 s left',
    '\r\x1b[Kreport: writing the report',
  ]);
});

test('a scan that passes its expected size shows no share and no time left', () => {
  expect(describeProgress({ stage: 'scan', done: 30, total: 20, unit: 'entries' }, 5)).toBe(
    'scan: 30 entries, 5 entries/s',
  );
});

test('a stage that has no words of its own is still more than its name', () => {
  expect(describeProgress({ stage: 'later' })).toBe('later: under way');
});
