import type { Site } from '../site/schema.js';
import type { TieringSection } from '../site/sections/tiering.js';

const DEFAULTS = {
  approval_hours: 24,
  max_error_percent: 10,
  // Ngenea's default for MaxJobPartFileCount.
  batch_files: 512,
  parallel_batches: 4,
  retries: 2,
  restore_retry_seconds: 900,
  // Deep archives promise a bulk restore within 48 hours.
  restore_hours: 72,
  // A long weekend.
  target_wait_hours: 72,
  recent_recall_days: 14,
};

export type TieringSettings = TieringSection & typeof DEFAULTS;

/** A batch ends at this size, so that no worker holds a long stretch of the work to itself. */
export const BATCH_BYTES: number = 8 * 2 ** 30;

export function tieringSettings({ tiering }: Site): TieringSettings {
  return { ...DEFAULTS, ...tiering };
}

/** How long a file that has failed this often waits for its next try. */
export function retryDelayMs(failures: number): number {
  return 1000 * 4 ** (failures - 1);
}
