import type { CommandEntry } from '../shared/command.js';

export const policyCommands: CommandEntry[] = [
  { name: 'policy', summary: 'check a GPFS policy for errors and likely mistakes', load: () => import('./policy.js') },
  { name: 'plan', summary: 'show what a policy would do, from a snapshot', load: () => import('./plan.js') },
  {
    name: 'apply-policy',
    summary: 'run a policy on any directory, as mmapplypolicy does',
    load: () => import('./apply-policy.js'),
  },
];
