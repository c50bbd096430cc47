import { expect, test } from 'vitest';
import { addDays } from '../../../../lib/base/text/days.js';
import { forecast } from '../../../../lib/results/report/forecast.js';

const TODAY = '2025-06-30';
const daily = (...amounts) => amounts.map((used, at) => ({ day: addDays(TODAY, at + 1 - amounts.length), used }));

test.each([
  ['steady growth', daily(100, 110, 120), 215, { outcome: 'fills', rate: 10, date: '2025-07-10' }],
  ['one scan that missed most files', daily(100, 110, 5, 130, 140), 200, { rate: 10, date: '2025-07-06' }],
  ['missed days', [{ day: '2025-06-10', used: 0 }, ...daily(190, 200)], 300, { rate: 10, date: '2025-07-10' }],
  ['two snapshots', daily(100, 110), 200, { outcome: 'too little history' }],
  ['only old snapshots', [{ day: '2025-01-01', used: 0 }, ...daily(1, 2)], 200, { outcome: 'too little history' }],
  ['shrinking', daily(120, 110, 100), 200, { outcome: 'not growing' }],
  ['no limit', daily(100, 110, 120), undefined, { outcome: 'no limit', rate: 10 }],
  ['a limit that is far off', daily(1, 2, 3), 2 ** 60, { outcome: 'distant' }],
  ['a limit that is passed', daily(300), 200, { outcome: 'full' }],
])('the forecast for %s', (_, points, limit, expected) => {
  expect(forecast(points, TODAY, points.at(-1).used, limit)).toMatchObject(expected);
});
