import type { CommandEntry } from '../shared/command.js';

const decide = (): Promise<typeof import('./decide.js')> => import('./decide.js');

export const tieringCommands: CommandEntry[] = [
  {
    name: 'tier',
    summary: 'plan from a snapshot, wait for approval, and move files',
    load: () => import('./tier.js'),
  },
  { name: 'gc', summary: 'plan the deletion of stored objects that nothing needs', load: () => import('./gc.js') },
  { name: 'plans', summary: 'list the plans of tier and gc, or show one', load: () => import('./plans.js') },
  { name: 'approve', summary: 'let a plan start', load: decide },
  { name: 'reject', summary: 'turn a plan down', load: decide },
  { name: 'pause', summary: 'halt a plan until it is resumed', load: decide },
  { name: 'resume', summary: 'go on with a plan that was paused or interrupted', load: decide },
  { name: 'recall', summary: 'bring migrated files back, through the recall desk', load: () => import('./recall.js') },
  {
    name: 'watch',
    summary: "recall the built-in mover's stubs when programs open them (root)",
    load: () => import('./watch.js'),
  },
];
