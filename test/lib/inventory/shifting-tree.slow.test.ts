import { execa } from 'execa';
import { expect, test } from 'vitest';
import { packagePath } from '../../../lib/base/package.js';
import { canMount } from '../../helpers/processes.js';
import { scratch } from '../../helpers/scratch.js';

const SEEDS = 200;

test.skipIf(!canMount())(
  'no scan that calls itself whole lacks a file that stayed in its directory (needs user namespaces)',
  async () => {
    const script = packagePath('test/lib/inventory/shifting-tree.js');
    const { stdout } = await execa('unshare', ['-rm', process.execPath, script, scratch(), '1', String(SEEDS)]);
    const scans = JSON.parse(stdout);
    expect(scans.filter(({ isWhole, missing }) => isWhole && missing.length > 0)).toEqual([]);
    expect(scans.filter(({ twice }) => twice.length > 0)).toEqual([]);
    // Only a mount may make a scan incomplete, and some do hide files.
    expect(
      scans.filter(({ isWhole, changes }) => !isWhole && !changes.mountOver && !changes.unmount && !changes.unmountAll),
    ).toEqual([]);
    expect(scans.filter(({ missing }) => missing.length > 0).length).toBeGreaterThan(SEEDS / 20);
    expect(new Set(scans.flatMap(({ changes }) => Object.keys(changes))).size).toBe(12);
  },
);
