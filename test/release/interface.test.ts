import { execa } from 'execa';
import { expect, test } from 'vitest';
import { packagePath } from '../../lib/base/package.js';
import { RELEASES, recorded } from '../helpers/release.js';

test('every released program, command, flag, export, queue, workflow and message is still there', async () => {
  // Recording patches commander and needs Node's own loader, so it has a process of its own.
  const script = `import { recordInterface } from './test/release/interface.js';
    console.log(JSON.stringify(await recordInterface(process.cwd())));`;
  const { stdout } = await execa(process.execPath, ['--input-type=module', '-e', script], { cwd: packagePath() });
  const today = new Set(JSON.parse(stdout));

  const released = RELEASES.flatMap((version) => recorded(version, 'interface'));
  expect(released).toContain('ilm run --acq VALUE');
  expect(released.filter((fact) => !today.has(fact))).toEqual([]);
});
