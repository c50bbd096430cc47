// The two heat maps: tld by day, and age by size.
import { counted, formatCount, formatSize } from '../../../base/text/units.js';
import type { ReportData } from '../model.js';
import { longDay, shortDay } from '../wording.js';
import { axis, chart, color, compactCount, grid, NARROW, tooltip } from './chart.js';
import { choice, element, emptyNote, filterBox, panel, scale } from './dom.js';
import { FIRST_SNAPSHOT, PARTIAL_NOTE } from './history.js';

type Cell = { value: [x: number, y: number, heat: number] };

const MAX_ROWS = 20;
const ROW_PIXELS = 26;
const LABEL_PIXELS = 100;
const HEATS = ['heat-0', 'heat-1', 'heat-2', 'heat-3'];

function cell(x: number, y: number, heat: number, text: string | false): object {
  const label = text && { show: true, formatter: text, color: color(heat > 0.62 ? 'on-heat' : 'ink') };
  return { value: [x, y, heat], ...(label && { label }) };
}

function heatMap(data: object[], gap: number, more: object = {}): Record<string, unknown> {
  const itemStyle = { borderColor: color('card'), borderWidth: gap, borderRadius: gap > 1 ? 5 : 0 };
  return {
    grid: grid(2),
    series: {
      type: 'heatmap',
      data,
      itemStyle,
      progressive: 0,
      emphasis: { disabled: true },
      cursor: 'default',
      ...more,
    },
    visualMap: { type: 'continuous', show: false, min: 0, max: 1, inRange: { color: HEATS.map(color) } },
  };
}

/** One day often has a thousand times the churn of another, and even one file must differ from none. */
function heatOf(total: number, largest: number): number {
  return total === 0 ? 0 : 0.08 + 0.92 * (total / largest) ** 0.45;
}

/** Long names often differ only at their ends. */
function shortened(name: string, length: number): string {
  const chars = [...name];
  return chars.length <= length
    ? name
    : `${chars.slice(0, length / 2).join('')}…${chars.slice(1 - length / 2).join('')}`;
}

export function activityPanel({ activity, churn, tldCount }: ReportData): HTMLElement {
  const which =
    activity.length > MAX_ROWS
      ? ` The ${MAX_ROWS} busiest of ${formatCount(tldCount)} show, and the filter reaches ${activity.length}.`
      : '';
  const about = {
    id: 'activity',
    title: 'Activity by tld',
    lead: `Files created, deleted or modified on each day.${which}`,
  };
  if (activity.length === 0) return panel(about, emptyNote(churn.length > 0 ? 'No file has changed.' : FIRST_SNAPSHOT));
  const largest = Math.max(...activity.map(({ totals }) => Math.max(...totals)));
  const isRoomy = (width: number): boolean => (width - LABEL_PIXELS) / churn.length > 40;
  let rows = activity;
  const map = chart('Changed files by tld and day', (width) => ({
    ...heatMap(
      rows.flatMap(({ totals }, y) =>
        totals.map((total, x) =>
          cell(x, y, heatOf(total, largest), isRoomy(width) && total > 0 && compactCount(total)),
        ),
      ),
      Math.min(3, Math.floor(width / churn.length / 9)),
    ),
    xAxis: { ...axis('category'), data: churn.map(({ day, isPartial }) => shortDay(day) + (isPartial ? ' ⚠' : '')) },
    yAxis: {
      ...axis('category', {
        interval: 0,
        formatter: (y: string) => shortened(rows[Number(y)]?.name ?? '', width < NARROW ? 14 : 32),
        color: color('ink'),
      }),
      inverse: true,
      data: rows.map((_, y) => String(y)),
    },
    tooltip: tooltip<Cell>('item', ({ value: [x, y] }) => [
      rows[y]?.name ?? '',
      `${longDay(churn[x]?.day ?? '')}: ${counted(rows[y]?.totals[x] ?? 0, 'file')}`,
      Boolean(churn[x]?.isPartial) && PARTIAL_NOTE,
    ]),
  }));
  const none = emptyNote('No name matches.');
  const show = (matches: (name: string) => boolean): void => {
    rows = activity.filter(({ name }) => matches(name)).slice(0, MAX_ROWS);
    [map.node.hidden, none.hidden] = [rows.length === 0, rows.length > 0];
    map.node.style.height = `${rows.length * ROW_PIXELS + 26}px`;
    map.draw();
  };
  show(() => true);
  const key = scale(
    '0',
    HEATS.map((name) => `var(--${name})`),
    counted(largest, 'file'),
  );
  return panel(
    { ...about, tools: element('div', { class: 'tools' }, key, filterBox('Filter the heat map', show)) },
    map.node,
    none,
  );
}

export function agePanel(report: ReportData): HTMLElement {
  const about = {
    id: 'ages',
    title: 'Age against size',
    lead: 'Time since last use. Large, old files are the best to migrate.',
    isHalf: true,
  };
  if (report.ageBySize.length === 0) return panel(about, emptyNote('This needs files with sizes and times.'));
  let inBytes = true;
  const map = chart('Files by time since last use and by size', (width) => ageOptions(report, inBytes, width));
  const tools = choice(['Bytes', 'Files'], (unit) => {
    inBytes = unit === 'Bytes';
    map.draw();
  });
  return panel({ ...about, tools }, map.node);
}

function ageOptions(
  { ageBySize, ageLabels, sizeLabels }: ReportData,
  inBytes: boolean,
  width: number,
): Record<string, unknown> {
  const sizes = sizeLabels.slice(0, Math.max(3, ...ageBySize.map(([, size]) => size)) + 1);
  const largest = Math.max(1, ...ageBySize.map((cell) => cell[inBytes ? 3 : 2]));
  const amountsAt = (x: number, y: number): [files: number, bytes: number] => {
    const [, , files = 0, bytes = 0] = ageBySize.find(([age, size]) => age === x && size === y) ?? [];
    return [files, bytes];
  };
  const cells = sizes.flatMap((_, y) =>
    ageLabels.map((_label, x) => {
      const [files, bytes] = amountsAt(x, y);
      const heat = Math.sqrt((inBytes ? bytes : files) / largest);
      const text = inBytes
        ? formatSize(bytes)
            .replace(/(\d\d)\.\d/, (whole) => Number(whole).toFixed())
            .replace(' ', '\n')
        : compactCount(files);
      return cell(x, y, heat, files > 0 && text);
    }),
  );
  const fontSize = width < NARROW ? 9.5 : 11;
  const lineHeight = fontSize + 2;
  const brief = (label: string): string => label.replace('under ', '<').replace('over ', '>');
  const ages = ageLabels.map((label) => brief(label).replace(/ (\w)(\w+)/, width < NARROW ? '$1' : '\n$1$2'));
  return {
    ...heatMap(cells, 3, { label: { fontSize, lineHeight } }),
    xAxis: { ...axis('category', { interval: 0, fontSize, lineHeight, hideOverlap: false }), data: ages },
    yAxis: {
      ...axis('category', { interval: 0, fontSize, lineHeight }),
      data: sizes.map((label) => (width < NARROW ? brief(label).replace('B-', 'B-\n') : brief(label))),
    },
    tooltip: tooltip<Cell>('item', ({ value: [x, y] }) => {
      const [files, bytes] = amountsAt(x, y);
      return [`${counted(files, 'file')}, ${formatSize(bytes)}`, `Size: ${sizes[y]}`, `Unused for: ${ageLabels[x]}`];
    }),
  };
}
