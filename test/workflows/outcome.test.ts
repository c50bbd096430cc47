import { expect, test } from 'vitest';
import { describeSnapshot } from '../../workflows/outcome.js';

test("Temporal's summary of a run counts a linked file once, and marks an incomplete snapshot", () => {
  const run = { device: 'fs', acq: '2025-02-01', files: 2, bytes: '2048', usage: { bytes: '1024' }, isPartial: true };
  expect(describeSnapshot(run)).toBe('Snapshot of fs for 2025-02-01 (incomplete): 2 files, 1.0 KiB.');
});
