import type { CommandEntry } from '../shared/command.js';

export const watchCommands: CommandEntry[] = [
  {
    name: 'watch',
    summary: "recall the built-in mover's stubs when programs open them (root)",
    load: () => import('./watch.js'),
  },
];
