import { readFileSync } from 'node:fs';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { queryRows, withDuckDb } from '../../../lib/base/duckdb.js';
import { packagePath } from '../../../lib/base/package.js';
import { sqlString } from '../../../lib/base/sql.js';
import { readSiteFile } from '../../../lib/site/site-file.js';
import { COLUMNS } from '../../../lib/store/snapshot/columns.js';
import { line } from '../../helpers/listing.js';
import { pipInstall } from '../../helpers/pip.js';
import { noon, withDays } from '../../helpers/results.js';
import { scratch } from '../../helpers/scratch.js';

const page = (name) => readFileSync(packagePath('docs', name), 'utf8');
const blocks = (name, language) =>
  [...page(name).matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 'gs'))].map((match) => match[1]);

const DAYS = {
  '2025-02-01': [line('/home/007/a'), line('/home/$\\x$/b', { size: 5 })],
  '2025-02-02': [
    line('/home/007/a', { modify: noon('2025-02-02') }),
    line('/home/007/c'),
    line('/home/007', { mode: 'drwx------' }),
    line('/etc/d', { size: 1 }),
  ],
};

test('the DuckDB example reads a hive', async () => {
  const { data } = await withDays(DAYS, { device: 'projects' });
  const rows = await withDuckDb(async (db) => {
    await db.run(`SET file_search_path = ${sqlString(data)}`);
    return queryRows(db, blocks('data-formats.md', 'sql')[0]);
  });
  expect(rows.map(({ acq, tld, files, bytes }) => [acq.getUTCDate(), tld, files, bytes])).toEqual([
    [1, '007', 1n, 100n],
    [1, '$\\x$', 1n, 5n],
    [2, '007', 2n, 200n],
    [2, null, 1n, 1n],
  ]);
  expect(COLUMNS.filter((name) => !page('data-formats.md').includes(`\`${name}\``))).toEqual([]);
});

test('the notebook runs in Jupyter and plots churn', { timeout: 600_000 }, async () => {
  const { data } = await withDays(DAYS);
  const PYTHONPATH = await pipInstall('pandas==3.1.2', 'matplotlib==3.11.2', 'nbclient==0.11.0', 'ipykernel==7.4.0');
  const args = [packagePath('test/lib/results/run-notebook.py'), packagePath('docs/churn.ipynb')];
  const own = scratch();
  const env = { PYTHONPATH, ILM_DATA: data, JUPYTER_DATA_DIR: own, IPYTHONDIR: own, MPLCONFIGDIR: own };
  expect(JSON.parse((await execa('python3', args, { env })).stdout)).toEqual({
    printed: 'log_dt,created,deleted,modified\n2025-02-02,2,1,1\n\n',
    pictures: 2,
  });
});

test("the site file's examples are valid", async () => {
  const { config } = await withDays();
  const [report, retention] = blocks('reports.md', 'toml').map((text) =>
    readSiteFile(config(text).replace('--config=', '')),
  );
  expect(report.devices.projects.quotas).toEqual({ genomics: 300 * 2 ** 40 });
  expect(retention.devices.scratch.retention).toEqual({ daily: 7 });
});
