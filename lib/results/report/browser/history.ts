// The charts over time: size and churn.
import { counted, formatCount, formatSize } from '../../../base/text/units.js';
import { CHURN_KINDS, type ChurnDay, type ChurnKind, type ReportData, type TrendPoint } from '../model.js';
import { describePeriod, isDaily, lengthOf, periodLabels } from '../periods.js';
import { describeRate, longDay, shortDay } from '../wording.js';
import { axis, chart, color, compactCount, grid, legend, sizeUnit, tooltip } from './chart.js';
import { choice, emptyNote, panel } from './dom.js';

export const FIRST_SNAPSHOT = 'There is nothing to compare with yet. This fills in from the second snapshot on.';
export const PARTIAL_NOTE = '⚠ A scan missed files, so these counts may be off.';

const DAY_MS = 86_400_000;
const ZOOM_FROM_DAYS = 60;
const MAX_DOTS = 40;
const ROW_SUMS = 'With each hard link';

const dayAt = (time: number): string => new Date(time).toISOString().slice(0, 10);
const capitalized = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1);

const pointsOf = (trend: TrendPoint[], key: 'bytes' | 'allocated'): number[][] =>
  trend.flatMap(({ day, [key]: amount }) => (amount === null ? [] : [[Date.parse(day), amount]]));

export function trendPanel(report: ReportData): HTMLElement {
  const about = {
    id: 'trend',
    title: 'Size over time',
    lead: 'All files, and the space that they take on disk.',
    isHalf: true,
  };
  if ((report.totals.bytes ?? report.totals.allocated) === null)
    return panel(about, emptyNote('The listing has no sizes.'));
  if (report.trend.length < 2) return panel(about, emptyNote(FIRST_SNAPSHOT));
  return panel(about, chart('Size over time', (width) => trendOptions(report, width)).node);
}

function trendOptions({ trend, totals, forecast, acq }: ReportData, width: number): Record<string, unknown> {
  const [start, today] = [Date.parse(trend[0]?.day ?? acq), Date.parse(acq)];
  const largest = Math.max(...trend.flatMap(({ bytes, allocated }) => [bytes ?? 0, allocated ?? 0]));
  const { divisor, format } = sizeUnit(largest);
  const line = (
    name: string,
    tint: string,
    points: number[][],
    more: object,
  ): { name: string } & Record<string, unknown> => ({
    ...{ type: 'line', name, color: color(tint), showSymbol: false, symbol: 'circle', emphasis: { disabled: true } },
    data: points.map(([time, bytes = 0]) => [time, bytes / divisor]),
    ...more,
  });
  const measures = (['bytes', 'allocated'] as const).filter((key) => totals[key] !== null);
  const series = measures.map((key) =>
    line(
      key === 'bytes' ? 'Size' : 'Allocated',
      key === 'bytes' ? 'accent' : 'created',
      pointsOf(
        trend.filter(({ basis }) => basis !== 'rows'),
        key,
      ),
      { areaStyle: { opacity: 0.09 }, lineStyle: { width: 2.2 }, showSymbol: trend.length <= MAX_DOTS, symbolSize: 5 },
    ),
  );
  const sums = pointsOf(
    trend.filter(({ basis }) => basis === 'rows'),
    measures[0] ?? 'bytes',
  );
  if (sums.length > 0) series.push(line(ROW_SUMS, 'faint', sums, { showSymbol: true, symbolSize: 3 }));
  // The forecast looks ahead half as far as the history looks back, and stops where the limit is reached.
  const { rate = 0, limit, date, used } = forecast;
  const ahead =
    rate > 0
      ? Math.min(
          Math.ceil((today - start) / DAY_MS / 2),
          date ? (Date.parse(date) - today) / DAY_MS : Number.POSITIVE_INFINITY,
        )
      : 0;
  const end = today + ahead * DAY_MS;
  const dashed = { lineStyle: { width: 1.6, type: 'dashed' }, symbol: 'none' };
  if (ahead > 0)
    series.push(
      line(
        describeRate(rate),
        'faint',
        [
          [today, used],
          [end, used + rate * ahead],
        ],
        dashed,
      ),
    );
  if (limit !== undefined && limit < 2.5 * largest)
    series.push(
      line(
        forecast.tld === undefined ? 'Capacity' : 'Quota',
        'deleted',
        [
          [start, limit],
          [end, limit],
        ],
        dashed,
      ),
    );
  return {
    series,
    legend: legend(series.map(({ name }) => name)),
    grid: grid(38),
    xAxis: {
      ...axis('time', { formatter: (time: number) => shortDay(dayAt(time)) }),
      minInterval: DAY_MS,
      splitNumber: Math.floor(width / 110),
    },
    yAxis: axis('value', { formatter: format }),
    tooltip: tooltip<{ value: [number, number] }>('axis', ({ value: [time, value] }) => {
      const point = trend.find(({ day }) => day === dayAt(time));
      return [
        longDay(dayAt(time)),
        ...(point ? describePoint(point) : [`At this rate: ${formatSize(value * divisor)}`]),
      ];
    }),
  };
}

function describePoint({ bytes, allocated, basis, isPartial }: TrendPoint): (string | false)[] {
  return [
    bytes !== null && `Size: ${formatSize(bytes)}`,
    allocated !== null && `Allocated: ${formatSize(allocated)}`,
    basis === 'rows' && `${ROW_SUMS} counted.`,
    basis === 'estimate' && 'Estimated from the totals of a pruned day.',
    Boolean(isPartial) && '⚠ The scan missed files.',
  ];
}

export function churnPanel({ churn }: ReportData): HTMLElement {
  const meaning = isDaily(churn)
    ? 'What changed since the day before.'
    : 'What changed between snapshots, per day of each period.';
  const lead = churn.some((day) => day.isPartial) ? `${meaning} ${PARTIAL_NOTE}` : meaning;
  const about = { id: 'churn', title: 'Churn', lead, isHalf: true };
  if (churn.length === 0) return panel(about, emptyNote(FIRST_SNAPSHOT));
  let inBytes = false;
  const bars = chart('Files created, deleted and modified between snapshots', () => churnOptions(churn, inBytes));
  const tools =
    churn.some((day) => day.created_bytes !== null) &&
    choice(['Files', 'Bytes'], (unit) => {
      inBytes = unit === 'Bytes';
      bars.draw();
    });
  return panel({ ...about, tools }, bars.node);
}

function churnOptions(churn: ChurnDay[], inBytes: boolean): Record<string, unknown> {
  const amount = (day: ChurnDay, kind: ChurnKind): number =>
    (day[inBytes ? (`${kind}_bytes` as const) : kind] ?? 0) / lengthOf(day);
  const labels = periodLabels(churn);
  const largest = Math.max(...churn.map((day) => CHURN_KINDS.reduce((sum, kind) => sum + amount(day, kind), 0)));
  const { divisor, format } = inBytes ? sizeUnit(largest) : { divisor: 1, format: compactCount };
  const kinds = CHURN_KINDS.filter((kind) => churn.some((day) => day[kind] !== null));
  const bar = { type: 'bar', stack: 'all', barMaxWidth: 44, barCategoryGap: '28%', emphasis: { disabled: true } };
  const marks = {
    ...bar,
    data: churn.map((day) => (day.isPartial ? 0 : null)),
    label: { show: true, position: 'top', formatter: '⚠', color: color('alarm') },
  };
  const isLong = churn.length > ZOOM_FROM_DAYS;
  return {
    series: [
      ...kinds.map((kind) => ({
        ...bar,
        name: capitalized(kind),
        color: color(kind),
        data: churn.map((day) => amount(day, kind) / divisor),
      })),
      marks,
    ],
    legend: legend(kinds.map(capitalized)),
    grid: grid(38, isLong ? 32 : 2),
    dataZoom: isLong
      ? [
          {
            type: 'slider',
            height: 16,
            bottom: 6,
            left: 12,
            right: 14,
            showDetail: false,
            brushSelect: false,
            borderColor: color('line'),
          },
        ]
      : [],
    xAxis: {
      ...axis('category', { formatter: (day: string) => labels[churn.findIndex((each) => each.day === day)] }),
      data: churn.map(({ day }) => day),
    },
    yAxis: { ...axis('value', { formatter: format }), minInterval: inBytes || !isDaily(churn) ? 0 : 1 },
    tooltip: tooltip<{ name: string }>('axis', ({ name }) =>
      describeDay(churn.find(({ day }) => day === name) as ChurnDay),
    ),
  };
}

function describeDay(day: ChurnDay): (string | false)[] {
  const lines = CHURN_KINDS.map((kind) => {
    const [files, bytes] = [day[kind], day[`${kind}_bytes`]];
    if (files === null) return false;
    return `${capitalized(kind)}: ${bytes === null ? formatCount(files) : `${counted(files, 'file')}, ${formatSize(bytes)}`}`;
  });
  return [describePeriod(day), ...lines, day.isPartial && PARTIAL_NOTE];
}
