import { execa } from 'execa';
import { expect, test } from 'vitest';
import { packagePath } from '../../lib/base/package.js';
import { cleanEnv } from '../helpers/cli.js';
import { canMount } from '../helpers/processes.js';

test.skipIf(!canMount())(
  'one chaos case of each fault passes (needs user namespaces)',
  { timeout: 600_000 },
  async () => {
    const args = [packagePath('bench/chaos.js'), '--cases=5'];
    const { all } = await execa(process.execPath, args, { env: cleanEnv, extendEnv: false, reject: false, all: true });
    expect(all).toMatch(/chaos: 5 passed, 0 failed$/);
  },
);
