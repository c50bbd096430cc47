// The heat map of tlds by period. Each row has its own scale, so a small tld's bad day shows beside a large one's routine.
import { counted, formatCount } from '../../../base/text/units.js';
import type { ChurnDay, ReportData } from '../model.js';
import {
  describePeriod,
  isDaily,
  type Judged,
  judgeActivity,
  MIN_OTHER_PERIODS,
  periodLabels,
  UNUSUAL_FACTOR,
} from '../periods.js';
import { axis, chart, color, compactCount, NARROW, tooltip } from './chart.js';
import { element, emptyNote, filterBox, panel, scale } from './dom.js';
import { type Cell, cell, heatMap } from './heat-maps.js';
import { FIRST_SNAPSHOT, PARTIAL_NOTE } from './history.js';

type Row = ReportData['activity'][number] & { cells: Judged[] };

const MAX_ROWS = 20;
const ROW_PIXELS = 26;
const LABEL_PIXELS = 100;
const RECENT_PERIODS = 7;
/** Ordinary cells stay pale, and only an unusual one has full heat. */
const ORDINARY_HEAT = 0.45;

export function activityPanel({ activity, churn, tldCount }: ReportData): HTMLElement {
  const about = { id: 'activity', title: 'Activity by tld', lead: leadOf(churn, activity.length, tldCount) };
  if (activity.length === 0) return panel(about, emptyNote(churn.length > 0 ? 'No file has changed.' : FIRST_SNAPSHOT));
  const isNews = ({ cells }: Row): number => Number(cells.slice(-RECENT_PERIODS).some((each) => each.isUnusual));
  const all = activity
    .map((line) => ({ ...line, cells: judgeActivity(line.totals, churn) }))
    .sort((a, b) => isNews(b) - isNews(a));
  let rows = all;
  const map = chart('Changed files by tld and period', (width) => optionsOf(rows, churn, width));
  const none = emptyNote('No name matches.');
  const show = (matches: (name: string) => boolean): void => {
    rows = all.filter(({ name }) => matches(name)).slice(0, MAX_ROWS);
    map.node.hidden = rows.length === 0;
    none.hidden = rows.length > 0;
    map.node.style.height = `${rows.length * ROW_PIXELS + (isDaily(churn) ? 26 : 42)}px`;
    map.draw();
  };
  show(() => true);
  const key = scale('quiet', ['var(--heat-0)', 'var(--heat-1)', 'var(--heat-2) 160%'], 'busy');
  key.append(element('i', { class: 'key' }), 'unusual');
  return panel(
    { ...about, tools: element('div', { class: 'tools' }, key, filterBox('Filter the heat map', show)) },
    map.node,
    none,
  );
}

function leadOf(churn: ChurnDay[], busy: number, tldCount: number): string {
  return [
    `Files created, deleted or modified ${isDaily(churn) ? 'on each day' : 'between snapshots, per day'}.`,
    churn.length > MIN_OTHER_PERIODS
      ? `Unusual is ${UNUSUAL_FACTOR} times that tld's usual pace, or more.`
      : `It takes ${MIN_OTHER_PERIODS + 2} snapshots to tell what is unusual.`,
    busy > MAX_ROWS && `${MAX_ROWS} of ${formatCount(tldCount)} show, and the filter reaches the ${busy} busiest.`,
  ]
    .filter(Boolean)
    .join(' ');
}

function optionsOf(rows: Row[], churn: ChurnDay[], width: number): Record<string, unknown> {
  const isRoomy = (width - LABEL_PIXELS) / churn.length > 40;
  const cells = rows.flatMap((row, y) => {
    const busiest = Math.max(...row.cells.map(({ rate, isUnusual }) => (isUnusual ? 0 : rate)));
    return row.cells.map(({ rate, isUnusual }, x) => {
      const text = isRoomy && rate > 0 && (rate < 0.1 ? '<0.1' : compactCount(rate < 10 ? rate : Math.round(rate)));
      if (isUnusual) return { ...cell(x, y, 1, text), visualMap: false, itemStyle: { color: color('unusual') } };
      // Even one file must differ from none.
      return cell(x, y, rate === 0 ? 0 : ORDINARY_HEAT * (0.15 + (0.85 * rate) / busiest), text);
    });
  });
  const labels = periodLabels(churn).map(
    (label, x) =>
      label.replace(/(?<=[a-z]|\d{4})–/, '–\n').replace(/^(\d+–\d+) /, '$1\n') + (churn[x]?.isPartial ? ' ⚠' : ''),
  );
  return {
    ...heatMap(cells, Math.min(3, Math.floor(width / churn.length / 9))),
    xAxis: { ...axis('category', { lineHeight: 14, interval: isRoomy ? 0 : 'auto' }), data: labels },
    yAxis: {
      ...axis('category', {
        interval: 0,
        formatter: (y: string) => shortened(rows[Number(y)]?.name ?? '', width < NARROW ? 14 : 32),
        color: color('ink'),
      }),
      inverse: true,
      data: rows.map((_, y) => String(y)),
    },
    tooltip: tooltip<Cell>('item', ({ value: [x, y] }) => describeCell(rows[y] as Row, x, churn[x] as ChurnDay)),
  };
}

function describeCell({ name, totals, cells }: Row, x: number, period: ChurnDay): (string | false)[] {
  const { rate, usual, isUnusual } = cells[x] as Judged;
  return [
    name,
    `${describePeriod(period)}: ${counted(totals[x] ?? 0, 'file')}`,
    isUnusual &&
      `Unusual: ${compactCount(rate)} a day, where ${usual > 0 ? `up to ${compactCount(usual)} are` : 'none is'} usual.`,
    period.isPartial && PARTIAL_NOTE,
  ];
}

/** Long names often differ only at their ends. */
function shortened(name: string, length: number): string {
  const chars = [...name];
  return chars.length <= length
    ? name
    : `${chars.slice(0, length / 2).join('')}…${chars.slice(1 - length / 2).join('')}`;
}
