import { color as colors } from 'echarts/core';
import { counted, formatSize } from '../../../base/text/units.js';
import { formatShare } from '../../format.js';
import { color, tooltip } from './chart.js';
import { button, element, meter } from './dom.js';
import { canOpen, type Folder, partsOf, pathOf } from './folders.js';

export interface Block {
  /** Which of the folder's parts a click opens. */
  opens: number;
  lines: string[];
}

// Dark text reads on all of these, so they serve both schemes.
export const WARM_TO_COLD: string[] = ['#f4a259', '#f7cf9b', '#dde2e6', '#a5cbf0', '#6aa9ea'];
const BLOCK_INK = '#14202e';
const MAX_INNER_BLOCKS = 24;

/** The square pixels that a block needs for each of these. A number that is cut short would mislead. */
const ROOM = { name: 3200, amount: 5500, inner: 9000, headingAmount: 42_000 };

/** How folders are drawn, given what the listing tells of them. */
export class Look {
  readonly hasSize: boolean;
  readonly hasCold: boolean;

  constructor(hasSize: boolean, hasCold: boolean) {
    this.hasSize = hasSize;
    this.hasCold = hasCold;
  }

  weight(folder: Folder): number {
    return this.hasSize ? folder.bytes : folder.files;
  }

  summary(folder: Folder): string {
    const cold = this.hasCold && folder.bytes > 0 && `${formatShare(folder.cold / folder.bytes)} cold`;
    return [this.hasSize && formatSize(folder.bytes), counted(folder.files, 'file'), cold].filter(Boolean).join(' · ');
  }

  /** A line of the list. Its bar is warm for what is in use, and cold for the rest. */
  entry(part: Folder, largest: number, onOpen: () => void): HTMLElement {
    const split = 100 * (1 - this.coldness(part));
    const fill = `linear-gradient(90deg,${WARM_TO_COLD[0]} ${split}%,${WARM_TO_COLD.at(-1)} ${split}%)`;
    const content = [
      element('span', { class: 'name' }, part.name),
      element('span', { class: 'amount' }, this.amount(part)),
      meter(this.weight(part) / (largest || 1), this.hasCold ? fill : undefined),
    ];
    const attributes = { title: `${part.name}: ${this.summary(part)}` };
    return element(
      'li',
      {},
      canOpen(part) ? button(attributes, onOpen, ...content) : element('div', attributes, ...content),
    );
  }

  options(folder: Folder, area: number): Record<string, unknown> {
    const areaOf = (part: Folder): number => (area * this.weight(part)) / this.weight(folder);
    const data = partsOf(folder).map((part, at) => {
      const block = { ...this.block(part, at, areaOf(part)), cursor: canOpen(part) ? 'pointer' : 'default' };
      if (areaOf(part) < ROOM.inner || part.isRest || part.children.length === 0) return block;
      const children = partsOf(part, MAX_INNER_BLOCKS).map((each) => this.block(each, at, 0.8 * areaOf(each)));
      return {
        ...block,
        children,
        itemStyle: { borderColor: color('well'), borderWidth: 3, gapWidth: 2, borderRadius: 7 },
      };
    });
    const series = {
      ...{ type: 'treemap', left: 0, right: 0, top: 0, bottom: 0, roam: false, nodeClick: false, data },
      // The parts are in order already, with the rest last.
      ...{ sort: false, squareRatio: 1.2, breadcrumb: { show: false }, emphasis: { disabled: true } },
      label: { position: 'insideTopLeft', padding: 5, color: BLOCK_INK, fontSize: 12, lineHeight: 16, ellipsis: '…' },
      upperLabel: { show: true, height: 26, padding: [0, 5], color: color('ink'), fontWeight: 600, ellipsis: '…' },
      levels: [
        {
          itemStyle: { borderWidth: 0, gapWidth: data.length > 40 ? 2 : 4, borderColor: color('card') },
          upperLabel: { show: false },
        },
      ],
    };
    return {
      series,
      tooltip: tooltip<{ data: Partial<Block> }>('item', (point) => point.data.lines ?? [pathOf(folder)]),
    };
  }

  private block(folder: Folder, opens: number, area: number): Block & Record<string, unknown> {
    const { name } = folder;
    const fill = colors.lerp(this.hasCold ? this.coldness(folder) : 0.75, WARM_TO_COLD);
    return {
      opens,
      lines: [pathOf(folder), this.summary(folder)],
      value: this.weight(folder),
      itemStyle: { color: fill, borderColor: 'transparent', borderRadius: area < ROOM.name ? 2 : 4 },
      // A string would be a template, in which a name such as "{c}" means something.
      label: {
        show: area >= ROOM.name,
        formatter: () => (area < ROOM.amount ? name : `${name}\n${this.amount(folder)}`),
      },
      upperLabel: { formatter: () => (area < ROOM.headingAmount ? name : `${name} · ${this.amount(folder)}`) },
    };
  }

  private amount(folder: Folder): string {
    return this.hasSize ? formatSize(folder.bytes) : counted(folder.files, 'file');
  }

  private coldness({ cold, bytes }: Folder): number {
    return Math.min(cold / (bytes || 1), 1);
  }
}
