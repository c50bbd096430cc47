import { join } from 'node:path';
import { expect, test } from 'vitest';
import { askGpfs, callGpfs } from '../../../../lib/site/gpfs/commands.js';
import { parseGpfsTable } from '../../../../lib/site/gpfs/table.js';
import { writeProgram } from '../../../helpers/cluster.js';
import { scratch } from '../../../helpers/scratch.js';

function withProgram(script) {
  const bin = scratch();
  writeProgram(join(bin, 'mmx'), script);
  return { bin };
}

test('a command is taken from gpfs.bin, and gets its arguments as they are', async () => {
  expect(await askGpfs(withProgram('printf "%s|" "$@"'), 'mmx', ['a b', '$c'])).toBe('a b|$c|');
  await expect(askGpfs({ bin: scratch() }, 'mmx', [])).rejects.toThrow(/^mmx is not in .*gpfs\.bin/);
});

test("a failure gives the command, GPFS's words and their numbers", async () => {
  const settings = withProgram('echo "GPFS: 6027-2612 No such thing." >&2; exit 2');
  expect(await callGpfs(settings, 'mmx', ['fs1'])).toMatchObject({
    exitCode: 2,
    codes: ['6027-2612'],
    failure: '`mmx fs1` failed: GPFS: 6027-2612 No such thing.',
  });
});

test('a command that hangs is given up, though its child holds the pipes', async () => {
  const { failure, exitCode } = await callGpfs(withProgram('(while echo; do sleep 0.1; done) & wait'), 'mmx', [], {
    timeoutMs: 100,
  });
  expect([failure, exitCode]).toEqual(['`mmx` gave no answer in 0.1 seconds.', undefined]);
});

test('-Y output is read by the names of the latest header of its section', () => {
  const text = [
    'mmx::HEADER:version:reserved:reserved:name:path: ',
    'mmx:other:HEADER:version:reserved:reserved:size:',
    'mmx::0:1:::a:%2Ffs%2F%C3%A9%3A100%:',
    '*** Report for USR quotas',
    'mmx:other:0:1:::7:',
    'mmx::HEADER:version:reserved:reserved:path:name:',
    'mmx::0:1:::--:b:\r',
    'mmx::0:1:::cut',
  ].join('\n');
  expect(parseGpfsTable(text, 'mmx')).toEqual([
    { version: '1', name: 'a', path: '/fs/é:100%' },
    { version: '1', name: 'b', path: '--' },
    { version: '1', path: 'cut' },
  ]);
  expect(parseGpfsTable(text, 'mmx', 'other')).toEqual([{ version: '1', size: '7' }]);
});
