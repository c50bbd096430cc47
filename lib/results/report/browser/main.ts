// The script of a report's page. scripts/bundle-report.js bundles it with the parts of ECharts that it uses.
import type { ReportData } from '../model.js';
import { activityPanel } from './activity.js';
import { agePanel } from './heat-maps.js';
import { churnPanel, trendPanel } from './history.js';
import { growersPanel, ownersPanel, tldsPanel } from './lists.js';
import { tieringPanel } from './tiering.js';
import { treemapPanel } from './treemap.js';

const report = JSON.parse(document.getElementById('report-data')?.textContent ?? '') as ReportData;
const isDevice = report.tld === undefined;

const panels = [
  treemapPanel,
  trendPanel,
  churnPanel,
  ...(isDevice ? [activityPanel] : []),
  agePanel,
  tieringPanel,
  growersPanel,
  ownersPanel,
  ...(isDevice ? [tldsPanel] : []),
];

document.querySelector('main')?.append(...panels.map((make) => make(report)));
