// The tables of growers, owners and tlds.

import { formatCount, formatSize } from '../../../base/text/units.js';
import { formatGrowth, formatShare } from '../../format.js';
import { urgency } from '../forecast.js';
import type { Forecast, Grower, ReportData, Share, TldLine } from '../model.js';
import { describeForecast, longDay } from '../wording.js';
import { element, meter } from './dom.js';
import { FIRST_SNAPSHOT } from './history.js';
import { type Column, tablePanel } from './table.js';

function withBar(text: string, share: number, color?: string): HTMLElement {
  return element('span', { class: 'barred' }, element('span', {}, text), meter(share, color));
}

function quotaBar(share: number): HTMLElement {
  return withBar(formatShare(share), share, share >= 0.9 ? 'var(--deleted)' : 'var(--faint)');
}

function shareColumns(rows: Share[], isCrowded: boolean = false): Column<Share>[] {
  const largest = rows[0]?.bytes || 1;
  return [
    { title: 'Size', value: (row) => row.bytes, show: (bytes) => withBar(formatSize(bytes), bytes / largest) },
    { title: 'Files', value: (row) => row.files, show: formatCount, isMinor: rows[0]?.bytes !== null },
    {
      title: 'Cold',
      value: ({ cold, bytes }) => (cold === null || !bytes ? null : cold / bytes),
      show: formatShare,
      isMinor: isCrowded,
    },
  ];
}

const outOf = (shown: number, all: number): string =>
  shown < all ? `The largest ${formatCount(shown)} of ${formatCount(all)}. ` : '';

export function growersPanel({ growers, growth, tld, trend }: ReportData): HTMLElement {
  const largest = growers[0]?.growth ?? 1;
  const columns: Column<Grower>[] = [
    {
      title: 'Growth',
      value: (row) => row.growth,
      show: (bytes) => withBar(formatGrowth(bytes), bytes / largest, 'var(--created)'),
    },
    {
      title: 'By',
      value: ({ growth: bytes, before }) => (before > 0 ? bytes / before : Number.MAX_VALUE),
      show: (share, { before }) => (before > 0 ? formatShare(share) : 'new'),
    },
    { title: 'Size now', value: (row) => row.before + row.growth, show: formatSize, isMinor: true },
  ];
  return tablePanel(
    {
      id: 'growers',
      title: 'Top growers',
      lead: growth
        ? `Since ${longDay(growth.since)}.${growth.caveat ? ` ⚠ ${growth.caveat}.` : ''}`
        : 'What grew most.',
      isHalf: true,
    },
    {
      nameTitle: tld === undefined ? 'Tld' : 'Directory',
      columns,
      rows: growers,
      empty: trend.length > 1 ? 'There is no growth to show.' : FIRST_SNAPSHOT,
    },
  );
}

export function ownersPanel({ owners, ownerCount, missing }: ReportData): HTMLElement {
  const empty = missing.includes('uid') ? 'The listing has no owners.' : 'The snapshot has no files.';
  return tablePanel(
    { id: 'owners', title: 'Top owners', lead: `${outOf(owners.length, ownerCount)}Who holds the data.`, isHalf: true },
    { nameTitle: 'Owner', columns: shareColumns(owners), rows: owners, empty },
  );
}

export function tldsPanel({ tlds, tldCount, growth }: ReportData): HTMLElement {
  const columns: Column<TldLine>[] = [
    ...shareColumns(
      tlds,
      tlds.some((line) => line.forecast),
    ),
    { title: 'Allocated', value: (row) => row.allocated, show: formatSize, isMinor: true },
    { title: 'Growth', value: (row) => row.growth, show: formatGrowth },
    {
      title: 'Quota used',
      value: ({ forecast }) => (forecast?.limit ? forecast.used / forecast.limit : null),
      show: quotaBar,
    },
    { title: 'A day', value: ({ forecast }) => forecast?.rate ?? null, show: formatGrowth, isMinor: true },
    {
      title: 'Quota fills',
      value: ({ forecast }) => (forecast ? urgency(forecast) : null),
      show: (_, { forecast }) => describeForecast(forecast as Forecast),
      isAscending: true,
      isMinor: true,
    },
    { title: 'Inodes used', value: (row) => row.inodeShare ?? null, show: quotaBar, isMinor: true },
  ];
  const lead = `${outOf(tlds.length, tldCount)}A tld is a top-level directory: a project or a user.${growth ? ` Growth is since ${longDay(growth.since)}.` : ''}`;
  const rates = tlds.some((line) => line.forecast)
    ? ' A quota fills at the rate a day beside it, which is of allocated space.'
    : '';
  return tablePanel(
    { id: 'tlds', title: 'All tlds', lead: lead + rates },
    { nameTitle: 'Tld', columns, rows: tlds, empty: 'The snapshot has no files.', pageRows: 15 },
  );
}
