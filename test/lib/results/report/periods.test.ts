import { expect, test } from 'vitest';
import { addDays } from '../../../../lib/base/text/days.js';
import { judgeActivity, periodLabels } from '../../../../lib/results/report/periods.js';

function periodsOf(lengths, partial = []) {
  let day = '2025-01-27';
  return lengths.map((length, at) => {
    const prior = day;
    day = addDays(prior, length);
    return { prior, day, isPartial: partial.includes(at) };
  });
}

test('periods are named by both ends, unless each is one day', () => {
  expect(periodLabels(periodsOf([1, 1]))).toEqual(['28 Jan', '29 Jan']);
  expect(periodLabels(periodsOf([7, 1, 365]))).toEqual(['27 Jan–3 Feb', '3–4 Feb', '4 Feb 2025–4 Feb 2026']);
});

test.each([
  ['a burst', [50, 60, 900, 40, 55], [1, 1, 1, 1, 1], [2]],
  ['two bursts', [50, 800, 900, 40, 55, 50, 45], [1, 1, 1, 1, 1, 1, 1], [1, 2]],
  ['a long gap at the usual pace', [50, 60, 900, 40, 55], [1, 1, 18, 1, 1], []],
  ['a short period as full as the long ones', [700, 700, 700, 700], [7, 7, 1, 7], [2]],
  ['a tld that is always busy', [9e6, 8e6, 9e6, 7e6], [1, 1, 1, 1], []],
  ['a tld that wakes up', [0, 0, 0, 500], [1, 1, 1, 1], [3]],
  ['a few files', [0, 0, 0, 5], [1, 1, 1, 1], []],
  ['too little history', [0, 0, 500], [1, 1, 1], []],
])('what is unusual in %s', (_, totals, lengths, expected) => {
  const judged = judgeActivity(totals, periodsOf(lengths));
  expect(judged.flatMap(({ isUnusual }, at) => (isUnusual ? at : []))).toEqual(expected);
});
