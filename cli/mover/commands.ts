import type { CommandEntry } from '../shared/command.js';

export const moverCommands: CommandEntry[] = [
  {
    name: 'ngmigrate',
    summary: 'copy files to their storage targets and free their content',
    load: () => import('./ngmigrate.js'),
  },
  {
    name: 'ngrecall',
    summary: 'bring migrated files back, or rebuild lost ones',
    load: () => import('./ngrecall.js'),
  },
  {
    name: 'ngls',
    summary: 'show whether files are resident, premigrated or migrated',
    load: () => import('./ngls.js'),
  },
  {
    name: 'ngscan',
    summary: 'list remote objects, and find orphans and missing ones',
    load: () => import('./ngscan.js'),
  },
  {
    name: 'scrub',
    summary: 'check the stored copies, and make bad or missing ones again',
    load: () => import('./scrub.js'),
  },
  {
    name: 'restore',
    summary: 'bring a file or tree back as a snapshot saw it',
    load: () => import('./restore.js'),
  },
  {
    name: 'catalogue',
    summary: 'show the catalogue of objects, or make it again',
    load: () => import('./catalogue.js'),
  },
  { name: 'ngenea', summary: 'check an Ngenea configuration', load: () => import('./ngenea.js') },
];
