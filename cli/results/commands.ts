import type { CommandEntry } from '../shared/command.js';

export const resultCommands: CommandEntry[] = [
  { name: 'snapshots', summary: 'list the snapshots', load: () => import('./snapshots.js') },
  { name: 'du', summary: 'show what takes the space', load: () => import('./du.js') },
  { name: 'churn', summary: 'show what changed between snapshots', load: () => import('./churn.js') },
  { name: 'compare', summary: 'compare two directories, or find likely copies', load: () => import('./compare.js') },
  { name: 'query', summary: 'run SQL over snapshots and churn', load: () => import('./query.js') },
  { name: 'report', summary: 'write an HTML report with charts', load: () => import('./report.js') },
  { name: 'prune', summary: 'remove old snapshots and work files by rule', load: () => import('./prune.js') },
  { name: 'demo', summary: 'try it all on a small made-up tree', load: () => import('./demo.js') },
];
