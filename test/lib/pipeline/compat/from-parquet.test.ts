import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { withDuckDb } from '../../../../lib/base/duckdb.js';
import { sqlString } from '../../../../lib/base/sql.js';
import { inlineExecutor } from '../../../../lib/base/threads/task.js';
import { importParquet } from '../../../../lib/pipeline/compat/from-parquet.js';
import { scratch } from '../../../helpers/scratch.js';

test('a bad row far into a Parquet file fails the import, and leaves no shortened listing', async () => {
  const folder = scratch();
  const file = join(folder, 'list-000.parquet');
  const rows = `SELECT CASE WHEN range < 149999 THEN '/home/a/' || range END AS path, 1 AS size,
    TIMESTAMP '2025-01-01' AS modify FROM range(150000)`;
  await withDuckDb((db) => db.run(`COPY (${rows}) TO ${sqlString(file)}`));
  const imported = importParquet([file], join(folder, 'import'), { threads: 1 }, inlineExecutor());
  await expect(imported).rejects.toThrow(/list-000.parquet cannot be read/);
  expect(existsSync(join(folder, 'import'))).toBe(false);
});
