// The heat map of age against size, and what it shares with that of activity.
import { counted, formatSize } from '../../../base/text/units.js';
import type { ReportData } from '../model.js';
import { axis, chart, color, compactCount, grid, NARROW, tooltip } from './chart.js';
import { choice, emptyNote, panel } from './dom.js';

export type Cell = { value: [x: number, y: number, heat: number] };

const HEATS = ['heat-0', 'heat-1', 'heat-2', 'heat-3'];

export function cell(x: number, y: number, heat: number, text: string | false): object {
  const label = text && { show: true, formatter: text, color: color(heat > 0.62 ? 'on-heat' : 'ink') };
  return { value: [x, y, heat], ...(label && { label }) };
}

export function heatMap(data: object[], gap: number, more: object = {}): Record<string, unknown> {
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

export function agePanel(report: ReportData): HTMLElement {
  const about = {
    id: 'ages',
    title: 'Age against size',
    lead: `Time since last use. ${report.coldWarning ? '⚠ Under noatime, reads do not count as use.' : 'Large, old files are the best to migrate.'}`,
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
