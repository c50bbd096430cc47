// rc-gpfs's commands, without Slurm.
import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { execa } from 'execa';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { queryRows, withDuckDb } from '../../../lib/base/duckdb.js';
import { packagePath } from '../../../lib/base/package.js';
import { inlineExecutor } from '../../../lib/base/threads/task.js';
import { importParquet } from '../../../lib/pipeline/compat/from-parquet.js';
import { splitLog } from '../../../lib/pipeline/compat/split-log.js';
import { convertToParquet } from '../../../lib/pipeline/compat/to-parquet.js';
import { compressLines } from '../../../lib/pipeline/gpfs/compress.js';
import { ilm, ilmJson } from '../../helpers/cli.js';
import { writeSite, writeTree } from '../../helpers/cluster.js';
import { line, listingOf } from '../../helpers/listing.js';
import { ingest, newData, query } from '../../helpers/pipeline.js';
import { scratch } from '../../helpers/scratch.js';
import { scriptedSlurm } from '../../helpers/slurm.js';

const RUN = 'list-policy_data-project_list-path-external_slurm-20240101_2025-01-20T04:00:07';
const duck = (sql) => withDuckDb((db) => queryRows(db, sql));
const inflate = (path) => gunzipSync(readFileSync(path));
const fileWith = (content) => join(writeTree(scratch(), { file: content }), 'file');
const LINES = [
  '/data/project/lab/a b',
  '/data/project/lab/50%',
  '/home/ana/é',
  '/elsewhere/x',
  Buffer.from('/home/ana/\xc4', 'latin1'),
].map((path) => line(path));

test('each command is also an executable of its own name', async () => {
  const { bin } = JSON.parse(readFileSync(packagePath('package.json'), 'utf8'));
  const names = [
    'split-log',
    'convert-to-parquet',
    'convert-to-hive',
    'submit-pol-job',
    'run-submit-pol-job',
    'run-submit-pol-job.py',
  ];
  const helps = await Promise.all(names.map((name) => execa(packagePath(bin[name]), ['-h'])));
  expect(helps.map(({ stdout }) => /^Usage: ilm (\S+)/.exec(stdout)[1])).toEqual(
    names.map((name) => name.replace('.py', '')),
  );
});

test('Parquet that is left over, or missing, draws a warning', async () => {
  const cwd = writeTree(scratch(), { log: listingOf(LINES) });
  const convert = async (lines) => {
    await ilmJson(['split-log', '--lines', lines, 'log'], { cwd });
    return (await ilm(['convert-to-parquet', 'log.d'], { cwd })).stderr;
  };
  expect(await convert('2')).not.toContain('warning');
  expect(await convert('5')).toMatch(/also holds 2 Parquet files .*list-001.parquet/);
  rmSync(join(cwd, 'parquet/list-001.parquet'));
  const flags = ['--device=fs', '--acq=2025-01-01', '--data=data'];
  const { exitCode, stderr } = await ilm(['convert-to-hive', 'parquet', ...flags], { cwd });
  expect([exitCode, stderr]).toEqual([2, expect.stringContaining('lacks the chunk before list-002.parquet')]);
});

test("in a run's folder, the defaults are chunks/ and parquet/", async () => {
  const run = join(writeTree(scratch(), { [`${RUN}/raw/${RUN}.gz`]: gzipSync(listingOf(LINES)) }), RUN);
  await ilmJson(['split-log', '--lines', '2', join(run, 'raw', `${RUN}.gz`)]);
  await ilmJson(['convert-to-parquet', '--pool-size', '1', join(run, 'chunks')]);
  expect(readdirSync(join(run, 'chunks'))).toEqual(['list-000.gz', 'list-001.gz', 'list-002.gz']);
  expect(readdirSync(join(run, 'parquet'))).toEqual(['list-000.parquet', 'list-001.parquet', 'list-002.parquet']);
  expect(await duck(`SELECT path, tld FROM '${run}/parquet/list-001.parquet' ORDER BY path`)).toEqual([
    { path: '/elsewhere/x', tld: null },
    { path: '/home/ana/é', tld: 'ana' },
  ]);
});

test('with --batch, the jobs have the defaults of the manual, and both spellings of a flag work', async () => {
  const slurm = scriptedSlurm({ sbatch: 'echo 5' });
  const cwd = writeTree(scratch(), { log: listingOf(LINES), 'chunks/list-000.gz': '', 'fs/a': '' });
  const env = writeSite(cwd, {
    outdir: join(cwd, 'out'),
    slurm: { ...slurm.settings, enabled: true, partition: ['big', 'medium'] },
  });
  const submitted = async (...args) => {
    expect((await ilm(args, { env, cwd })).stdout).toBe('Submitted batch job 5');
    return slurm.callsOf('sbatch').at(-1).replaceAll(cwd, '.');
  };
  expect(await submitted('split-log', '--batch', 'log')).toMatch(
    /--output=.\/slurm-%j.out .*--cpus-per-task=24 --partition=big,medium --time=02:00:00 --mem=8G .* --lines=5000000 --output-dir=.\/log.d .\/log$/,
  );
  expect(await submitted('split-log', '--batch', '--outdir', 'x', '-n', '3', 'log')).toMatch(
    /--cpus-per-task=3 .*--output-dir=.\/x /,
  );
  expect(await submitted('convert-to-parquet', '--batch', '--output-dir', 'y', 'chunks')).toMatch(
    /--array=0-0 .*--ntasks=1 .*--time=02:00:00 --mem=16G .*--outdir=.\/y /,
  );
  expect(
    await submitted('submit-pol-job', '--outfile', 'mine', '--mem-per-cpu', '2G', '-P', 'list-path-dirplus', 'fs'),
  ).toMatch(
    /--nodes=1 .*--cpus-per-task=16 --partition=big,medium --time=24:00:00 --mem-per-cpu=2G .*list-path-dirplus".*"outdir":".\/out".*"prefix":"mine"/,
  );
});

test('without Slurm, submit-pol-job scans here', async () => {
  const cwd = writeTree(scratch(), { 'fs/lab/a': 'one' });
  const { lists } = await ilmJson(
    ['submit-pol-job', '--no-slurm', '--with-dirs', '-o', 'out', '--data', 'data', 'fs'],
    { cwd },
  );
  expect(lists).toEqual([expect.stringMatching(/\/out\/list-policy_.*-fs_list-path-dirplus_local-.*\.gz$/)]);
  expect(inflate(lists[0]).toString().trimEnd().split('\n')).toHaveLength(3);
});

describe('split-log', () => {
  test('the chunks hold the same bytes, in whole lines, however the text arrives', async () => {
    const blocks = fc.array(fc.string({ unit: fc.constantFrom('a', '\r', '\n') }), { maxLength: 6 });
    const property = fc.asyncProperty(blocks, fc.integer({ min: 1, max: 4 }), async (texts, fileLines) => {
      const folder = scratch();
      const pathOf = (index) => join(folder, String(index));
      const { files, lines } = await compressLines(
        texts.map((text) => Buffer.from(text)),
        { source: '', pathOf, fileLines },
        inlineExecutor(),
      );
      const all = texts.join('').match(/[^\n]*\n|[^\n]+/g) ?? [];
      const chunks = Array.from({ length: files }, (_, index) => inflate(pathOf(index)).toString());
      expect([lines, files]).toEqual([all.length, Math.ceil(all.length / fileLines) || 1]);
      expect(chunks).toEqual(chunks.map((_, index) => all.slice(index * fileLines, (index + 1) * fileLines).join('')));
    });
    await fc.assert(property, { seed: 4, numRuns: 30 });
  });

  test('a chunk of many members is one valid gzip file', async () => {
    const text = listingOf(Array.from({ length: 25_000 }, (_, at) => line(`/home/ana/${at}`)));
    const { chunks } = await splitLog(fileWith(text), scratch(), 20_000, inlineExecutor());
    const { stdout } = await execa('gzip', ['-dc', ...chunks], { encoding: 'buffer', stripFinalNewline: false });
    expect([chunks.length, text.equals(stdout)]).toEqual([2, true]);
  });

  test('a new split replaces all old chunks, and a failed one replaces none', async () => {
    const [log, folder] = [fileWith(listingOf(LINES)), scratch()];
    await splitLog(log, folder, 1, inlineExecutor());
    await splitLog(log, folder, 3, inlineExecutor());
    await expect(
      splitLog(fileWith(gzipSync(listingOf(LINES)).subarray(0, -9)), folder, 1, inlineExecutor()),
    ).rejects.toThrow(/cut off/);
    await expect(splitLog(fileWith('x'.repeat(2 << 20)), folder, 1, inlineExecutor())).rejects.toThrow(
      /:1: the line is longer than the limit/,
    );
    await expect(splitLog(join(folder, 'list-001.gz'), folder, 1, inlineExecutor())).rejects.toThrow(
      /replaced by its own chunks/,
    );
    expect(readdirSync(folder)).toEqual(['list-000.gz', 'list-001.gz']);
  });
});

describe('convert-to-hive', () => {
  /** rc-gpfs's columns only, with the types that pandas gives them. */
  const flat = (path, rows) => {
    mkdirSync(dirname(path), { recursive: true });
    return duck(`COPY (SELECT size::DOUBLE AS size, 4 AS kballoc, '2025-01-03 10:00:00'::TIMESTAMP_NS AS access,
      '2025-01-01 08:30:00.125'::TIMESTAMP_NS AS "create", '2025-01-02 09:15:45.5'::TIMESTAMP_NS AS modify, 3100 AS uid, '410' AS gid,
      '+0.00000000000000E+000' AS heat, 'fast' AS pool, '-rw-r-----' AS mode, 'FAu' AS misc, path, tld FROM (VALUES ${rows}) t(path, tld, size)) TO '${path}'`);
  };

  test("rc-gpfs's flat Parquet becomes history that a new scan is compared with", async () => {
    const [data, run] = [await newData(), join(scratch(), RUN)];
    await flat(
      join(run, 'parquet/list-000.parquet'),
      `('/data/project/lab/a b|%41', 'lab', 100), ('/data/project/lab/gone', 'lab', 7)`,
    );
    await flat(
      join(run, 'parquet/list-001.parquet'),
      `('/gpfs/fs1/007/é' || chr(10), '007', 100), ('/elsewhere/x', NULL, NULL)`,
    );
    const today = ['/data/project/lab/a b|%41', '/data/project/lab/new', '/gpfs/fs1/007/é\n', '/elsewhere/x'].map(
      (path) => line(path),
    );
    await ingest(data, today, { device: 'data-project', roots: ['/gpfs/fs1'] });

    const { device, acq, files, corrected } = await ilmJson(['convert-to-hive', run, '--data', data]);
    expect({ device, acq, files }).toEqual({ device: 'data-project', acq: '2025-01-20', files: 4 });
    expect(corrected).toMatchObject({
      created: 1,
      deleted: 1,
      deleted_bytes: 7,
      modified: 0,
      accessed: 0,
      metadata_changed: 0,
      moved: null,
    });
    expect(await query(data, "SELECT DISTINCT tld, inode FROM history WHERE acq = '2025-01-20' ORDER BY tld")).toEqual(
      ['007', 'lab', null].map((tld) => ({ tld, inode: null })),
    );
    expect(readdirSync(join(data, 'work'))).toEqual([]);
  });

  test('our own flat Parquet gives the snapshot that its listing gives', async () => {
    const [direct, indirect] = [await newData(), await newData()];
    const listing = fileWith(
      listingOf([
        ...LINES,
        line('/home/ana/far', { modify: '30828-01-01 00:00:00.000001', heat: '+1.25000000000000E+021', nlink: 2 }),
      ]),
    );
    await ingest(direct, listing);
    const { files } = await convertToParquet([listing], scratch(), [], inlineExecutor());
    await ingest(indirect, (await importParquet(files, join(scratch(), 'import'), {}, inlineExecutor())).listing, {
      escape: 'percent',
    });
    const all = 'SELECT files::VARCHAR AS row FROM files ORDER BY row';
    expect(await query(indirect, all)).toEqual(await query(direct, all));
  });

  test('an empty chunk gives a Parquet file without rows', async () => {
    const { files } = await convertToParquet([fileWith(gzipSync(''))], scratch(), [], inlineExecutor());
    expect(await duck(`SELECT path FROM '${files[0]}'`)).toEqual([]);
  });

  test('other Parquet, a damaged file and a nameless folder are refused', async () => {
    const folder = scratch();
    const read = (path) => importParquet([path], join(folder, 'import'), {}, inlineExecutor());
    await duck(`COPY (SELECT 1 AS size) TO '${folder}/other.parquet'`);
    await expect(read(join(folder, 'other.parquet'))).rejects.toThrow(/no column path, modify/);
    await expect(read(fileWith('PAR1 and no more'))).rejects.toThrow(/cannot be read as rc-gpfs's Parquet/);
    expect((await ilm(['convert-to-hive', folder])).stderr).toMatch(/holds no device. Give it with --device/);
  });
});
