import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { describeOther, registerUp } from '../../../cli/cluster/parts/other-ups.js';
import { scratch } from '../../helpers/scratch.js';

test('an `ilm up` learns of those that still run, and clears the records of those that do not', async () => {
  const data = scratch();
  const first = await registerUp({ data, configPath: '/a.toml' });
  const second = await registerUp({ data });
  expect(first.others).toEqual([]);
  expect(second.others).toMatchObject([{ pid: process.pid, config: '/a.toml' }]);
  first.leave();
  second.leave();
  const third = await registerUp({ data });
  third.leave();
  expect(third.others).toEqual([]);
  expect(readdirSync(join(data, 'locks/up'))).toHaveLength(1);
});

test('another site file is called out', () => {
  const other = { pid: 7, host: 'head', startedAt: '2026-03-01T04:00:00.000Z', config: '/a.toml' };
  expect(describeOther(other, { data: '/d', configPath: '/a.toml' })).toMatch(/process id 7 on head.*beside it\.$/);
  expect(describeOther(other, { data: '/d', configPath: '/b.toml' })).toMatch(/\/a\.toml.*\/b\.toml.*Stop one/);
});
