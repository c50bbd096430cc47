// The made-up projects of the demo.

export interface Project {
  name: string;
  /** Path, files, their typical size in KiB, days since their last use, and their extension. */
  folders: [path: string, files: number, kib: number, age: number, extension: string][];
  /** How many files are created, modified and deleted on each of the six later days. */
  activity: number[];
  quota?: string;
}

export const PROJECTS: Project[] = [
  {
    name: 'genomics',
    folders: [
      ['aligned/cohort-b', 50, 170, 12, 'bam'],
      ['aligned/cohort-a', 40, 150, 240, 'bam'],
      ['reads/run-07', 14, 520, 800, 'fastq.gz'],
      ['reads/run-08', 12, 480, 420, 'fastq.gz'],
      ['variants', 90, 40, 45, 'vcf'],
      ['reference', 3, 1100, 4, 'fa'],
      ['logs', 160, 2, 60, 'log'],
    ],
    activity: [22, 30, 18, 6, 9, 34],
    quota: '70M',
  },
  {
    name: 'imaging',
    folders: [
      ['scans/mri', 60, 120, 25, 'nii.gz'],
      ['scans/ct', 45, 110, 330, 'dcm'],
      ['masks', 110, 26, 120, 'png'],
      ['atlas', 12, 260, 1100, 'nii.gz'],
      ['exports', 40, 42, 9, 'png'],
    ],
    activity: [12, 9, 46, 28, 2, 15],
    quota: '60M',
  },
  {
    name: 'climate',
    folders: [
      ['plots', 70, 20, 100, 'png'],
      ['ocean/control', 5, 1300, 2000, 'nc'],
      ['ocean/warming', 10, 420, 900, 'nc'],
      ['atmosphere', 18, 260, 500, 'nc'],
    ],
    activity: [0, 3, 0, 0, 0, 5],
  },
  {
    name: 'training',
    folders: [
      ['checkpoints', 40, 130, 3, 'pt'],
      ['datasets', 30, 140, 16, 'parquet'],
      ['runs', 180, 7, 20, 'json'],
    ],
    activity: [30, 24, 38, 40, 12, 48],
  },
  {
    name: 'physics',
    folders: [
      ['events', 36, 110, 140, 'root'],
      ['calibration', 40, 50, 600, 'h5'],
      ['notebooks', 50, 14, 6, 'ipynb'],
    ],
    activity: [8, 14, 5, 0, 1, 10],
  },
  {
    name: 'archive',
    folders: [
      ['theses', 14, 200, 2400, 'pdf'],
      ['surveys', 50, 50, 1500, 'csv'],
    ],
    activity: [0, 0, 0, 0, 0, 0],
  },
  {
    name: 'chemistry',
    folders: [
      ['trajectories', 24, 110, 75, 'xtc'],
      ['structures', 80, 12, 280, 'pdb'],
    ],
    activity: [4, 0, 16, 3, 0, 0],
  },
  {
    name: 'teaching',
    folders: [
      ['homework', 120, 9, 10, 'py'],
      ['slides', 16, 70, 200, 'pdf'],
    ],
    activity: [3, 60, 6, 1, 0, 8],
  },
];

/** A folder that was copied to another project, for `ilm compare` to find. */
export const COPY = { from: 'climate/atmosphere', to: 'physics/weather' } as const;
