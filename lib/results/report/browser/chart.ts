import { BarChart, HeatmapChart, LineChart, TreemapChart } from 'echarts/charts';
import {
  DataZoomSliderComponent,
  GridComponent,
  LegendPlainComponent,
  TooltipComponent,
  VisualMapContinuousComponent,
} from 'echarts/components';
import { type EChartsCoreOption, init, use } from 'echarts/core';
import { SVGRenderer } from 'echarts/renderers';
import { element } from './dom.js';

use([BarChart, HeatmapChart, LineChart, TreemapChart, SVGRenderer]);
use([DataZoomSliderComponent, GridComponent, LegendPlainComponent, TooltipComponent, VisualMapContinuousComponent]);

export interface Chart {
  node: HTMLElement;
  draw(): void;
}

export const NARROW = 520;

/** A color of the style sheet, in the current scheme. */
export function color(name: string): string {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

/** A chart that draws itself anew when its size or the color scheme changes. */
export function chart(
  label: string,
  options: (width: number, height: number) => EChartsCoreOption,
  onClick?: (data: unknown) => void,
): Chart {
  const node = element('div', { class: 'chart', role: 'img', 'aria-label': label });
  let instance: ReturnType<typeof init> | undefined;
  const draw = (): void => {
    if (node.clientWidth === 0 || node.clientHeight === 0) return;
    if (!instance) {
      instance = init(node, null, { renderer: 'svg' });
      instance.on('click', ({ data }) => onClick?.(data));
    }
    instance.clear();
    instance.resize();
    const textStyle = { fontFamily: getComputedStyle(node).fontFamily };
    instance.setOption({ animation: false, useUTC: true, textStyle, ...options(node.clientWidth, node.clientHeight) });
  };
  new ResizeObserver(draw).observe(node);
  matchMedia('(prefers-color-scheme: dark)').addEventListener('change', draw);
  return { node, draw };
}

/** ECharts takes a string for markup, so a tooltip is always given as a node. */
export function tooltip<Point>(trigger: 'item' | 'axis', lines: (point: Point) => (string | false)[]): object {
  return {
    trigger,
    confine: true,
    backgroundColor: color('card'),
    borderColor: color('line'),
    textStyle: { color: color('ink'), fontSize: 13 },
    axisPointer: { lineStyle: { color: color('faint') } },
    formatter: (found: Point | Point[]): HTMLElement => {
      const [title, ...rest] = lines(Array.isArray(found) ? (found[0] as Point) : found);
      return element(
        'div',
        { class: 'tip' },
        element('strong', {}, title),
        ...rest.map((line) => line && element('div', {}, line)),
      );
    },
  };
}

export function axis(type: 'category' | 'value' | 'time', label: object = {}): object {
  return {
    type,
    axisLabel: { color: color('soft'), hideOverlap: true, ...label },
    axisLine: { show: false },
    axisTick: { show: false },
    splitLine: { show: type === 'value', lineStyle: { color: color('line') } },
  };
}

export function legend(names: string[]): object {
  return {
    data: names,
    top: 0,
    left: 0,
    icon: 'roundRect',
    itemWidth: 11,
    itemHeight: 11,
    itemGap: 16,
    textStyle: { color: color('soft') },
  };
}

/** The plot fills the chart, less the room that its labels need. */
export function grid(top: number, bottom: number = 2): object {
  return { top, bottom, left: 2, right: 10, outerBoundsMode: 'same', outerBoundsContain: 'all' };
}

/** ECharts puts ticks at round decimal numbers, so sizes are plotted in the unit that they are read in. */
export function sizeUnit(largest: number): { divisor: number; format: (value: number) => string } {
  const power = Math.max(0, Math.min(6, Math.floor(Math.log2(largest || 1) / 10)));
  const name = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB', 'EiB'][power];
  return { divisor: 1024 ** power, format: (value) => `${Number(value.toPrecision(6))} ${name}` };
}

export const compactCount: (count: number) => string = new Intl.NumberFormat('en', {
  notation: 'compact',
  maximumFractionDigits: 1,
}).format;
