import type { CommandEntry } from '../shared/command.js';

export const clusterCommands: CommandEntry[] = [
  { name: 'up', summary: 'keep the embedded server, its web UI and all pools running', load: () => import('./up.js') },
  { name: 'worker', summary: 'serve pools, here or in a Slurm job', load: () => import('./worker.js') },
  { name: 'schedule', summary: "manage the site file's schedules", load: () => import('./schedule.js') },
  { name: 'doctor', summary: 'check the set-up, and say how to fix it', load: () => import('./doctor.js') },
  {
    name: 'completion',
    summary: 'print the script for Tab completion in bash or zsh',
    load: () => import('./completion.js'),
  },
  {
    name: 'submit-pol-job',
    summary: 'apply any policy in a Slurm job, as rc-gpfs does',
    load: () => import('./submit-pol-job.js'),
  },
  {
    name: 'run-submit-pol-job',
    summary: 'the same for list policies only, to be run through sudo',
    load: () => import('./run-submit-pol-job.js'),
  },
  { name: 'split-log', summary: 'split a listing into list-XXX.gz chunks', load: () => import('./split-log.js') },
  {
    name: 'convert-to-parquet',
    summary: 'convert chunks to list-XXX.parquet',
    load: () => import('./convert-to-parquet.js'),
  },
  {
    name: 'convert-to-hive',
    summary: 'make a snapshot of flat Parquet or chunks',
    load: () => import('./convert-to-hive.js'),
  },
];
