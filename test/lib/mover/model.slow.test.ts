import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { packagePath } from '../../../lib/base/package.js';
import { cleanEnv } from '../../helpers/cli.js';

const canUseLoopDevices = Boolean(process.env.CI) || process.geteuid() === 0;

async function model(...args) {
  const options = { env: cleanEnv, extendEnv: false, reject: false, all: true };
  return (await execa(process.execPath, [packagePath('bench/model.js'), ...args], options)).all;
}

describe.skipIf(!canUseLoopDevices)('on ext4 and XFS, watched and not (needs root)', { timeout: 600_000 }, () => {
  test('every file holds what the model says', async () => {
    expect(await model('--steps=600', '--length=150', '--cuts=0')).toMatch(/model: 600 steps, 0 power cuts, 0 failed$/);
  });

  // Each command has four seeds in a row.
  test.each([
    ['recall', 0, 25],
    ['migrate', 4, 25],
    ['recall many', 21, 10],
  ])('a power cut loses nothing: %s', async (command, first, cuts) => {
    const output = await model('--steps=0', `--cuts=${cuts}`, `--first=${first}`);
    expect(output).toContain(`power cut: ${command}\n`);
    expect(output).toMatch(/model: 0 steps, \d{2,} power cuts, 0 failed$/);
  });
});
