// format-1.json is what users have stored. It must open in every later release, so it never changes.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { findReading } from '../../../../lib/store/quotas/reading.js';
import { query } from '../../../helpers/pipeline.js';
import { filesetRow, filesetText, QUOTA_HEADER, quotaRow, quotaSite } from '../../../helpers/quotas.js';

const STORED = readFileSync(new URL('format-1.json', import.meta.url), 'utf8');
const DAY = { device: 'fs', acq: '2025-02-01' };

test('format 1 opens whole, and a newer or damaged file is refused', async () => {
  const { data, day } = await quotaSite();
  await day(DAY.acq);
  expect(await query(data, 'FROM quotas')).toEqual([]);
  const path = join(data, 'quotas/fs/2025-02-01.json.gz');
  mkdirSync(join(data, 'quotas/fs'), { recursive: true });
  writeFileSync(path, gzipSync(STORED));
  const [fileset, group] = await query(data, 'FROM quotas ORDER BY kind');
  expect(fileset).toEqual({
    ...DAY,
    source: 'gpfs',
    kind: 'fileset',
    id: 1,
    name: 'p1',
    fileset: 'p1',
    junction: '/data/project/genomics',
    place: 'tld',
    tld: 'genomics',
    used_bytes: 30_720,
    quota_bytes: 20_480,
    soft_bytes: 20_480,
    hard_bytes: 40_960,
    in_doubt_bytes: 2048,
    bytes_grace: '6 days',
    used_inodes: 9,
    quota_inodes: 5,
    soft_inodes: 5,
    hard_inodes: 10,
    in_doubt_inodes: 1,
    inodes_grace: 'expired',
    max_inodes: 1000,
    inode_space_used: 9,
  });
  expect(group).toMatchObject({ name: 'lab', tld: null, quota_bytes: null, quota_inodes: 4 });

  writeFileSync(path, gzipSync(STORED.replace('"version": 1', '"version": 2')));
  await expect(query(data, 'FROM quotas')).rejects.toThrow('format version 2');
  writeFileSync(path, gzipSync(STORED).subarray(0, 50));
  await expect(query(data, 'FROM quotas')).rejects.toThrow(`${path} is damaged`);
});

test('a run writes format 1', async () => {
  const { data, day } = await quotaSite();
  const rows = [
    QUOTA_HEADER,
    'mmrepquota::0:1:::fs1:FILESET:1:p1:30:20:40:2:6 days:9:5:10:1:expired:e:on:off:::',
    quotaRow('GRP', 20, 'lab', { kib: [3], inodes: [1, 0, 4] }),
    filesetText([filesetRow(1, 'p1', '/data/project/genomics', { max: 1000 })]),
  ];
  await day(DAY.acq, rows.join('\n'));
  expect(findReading(data, DAY)).toEqual({
    ...JSON.parse(STORED),
    source: expect.any(String),
    readAt: expect.any(String),
  });
});
