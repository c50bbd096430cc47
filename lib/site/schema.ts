import { z } from 'zod';
import { DEVICE_NAME, DEVICE_NAME_RULE } from './device-name.js';
import { absolutePath, size } from './fields.js';
import { deviceGpfsKeys, gpfsSection } from './sections/gpfs.js';
import { deviceResultKeys, resultKeys } from './sections/results.js';
import { scanKeys, scanSection } from './sections/scan.js';
import { cronText, notifySection, runKeys, scheduleSection, timeZone } from './sections/schedule.js';
import { scrubSection } from './sections/scrub.js';
import { slurmSection } from './sections/slurm.js';
import { tieringSection } from './sections/tiering.js';

const deviceSection = z.strictObject({
  path: absolutePath,
  roots: z.array(absolutePath).optional(),
  schedule: cronText.optional(),
  ...runKeys,
  ...scanKeys,
  ...deviceGpfsKeys,
  /** Folders whose listings a workflow may ingest for this device. */
  listings: z.array(absolutePath).optional(),
  ...deviceResultKeys,
});

/** The site file. Every key is optional, so that running without one needs no parsing. */
export const siteSchema = z.strictObject({
  data: absolutePath.optional(),
  timezone: timeZone.optional(),
  /** Where `submit-pol-job` and `run-submit-pol-job` write by default. */
  outdir: absolutePath.optional(),
  temporal: z
    .strictObject({
      binary: absolutePath.optional(),
      /** A worker that is silent for this long is taken for dead, and its work goes to another. */
      heartbeat_seconds: z.number().min(2).optional(),
      /** A step that makes no progress for this long stops its heartbeats. */
      stall_seconds: z.number().min(1).optional(),
    })
    .optional(),
  devices: z.record(z.string().regex(DEVICE_NAME, DEVICE_NAME_RULE), deviceSection).default({}),
  /** Storage pools by name. */
  pools: z.record(z.string(), z.strictObject({ size, used: size.optional() })).optional(),
  schedules: z.record(z.string().regex(DEVICE_NAME, DEVICE_NAME_RULE), scheduleSection).optional(),
  scan: scanSection.optional(),
  scrub: scrubSection.optional(),
  slurm: slurmSection.optional(),
  gpfs: gpfsSection.optional(),
  gpu: z.strictObject({ python: absolutePath.optional(), wait_seconds: z.number().positive().optional() }).optional(),
  notify: notifySection.optional(),
  /** What `run-submit-pol-job` may scan, and where it may write. */
  sudo: z
    .strictObject({ devices: z.array(z.string()).optional(), outdirs: z.array(absolutePath).optional() })
    .optional(),
  tiering: tieringSection.optional(),
  ...resultKeys,
});

export type Site = z.output<typeof siteSchema>;
