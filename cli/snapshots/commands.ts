import type { CommandEntry } from '../shared/command.js';

export const pipelineCommands: CommandEntry[] = [
  { name: 'run', summary: 'scan a directory or device, and compute its churn', load: () => import('./run.js') },
  { name: 'ingest', summary: 'do the same from an existing listing', load: () => import('./ingest.js') },
  { name: 'status', summary: 'show runs and their progress', load: () => import('./status.js') },
  { name: 'cancel', summary: 'stop a run and remove its work files', load: () => import('./cancel.js') },
];
