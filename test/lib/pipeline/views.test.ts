// Listings and scans of a file system's snapshots are stored under the live paths.
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { range } from '../../../lib/base/batches.js';
import { queryRows, withDuckDb } from '../../../lib/base/duckdb.js';
import { inlineExecutor } from '../../../lib/base/threads/task.js';
import { latestScan } from '../../../lib/mover/catalogue/snapshots.js';
import { convertToParquet } from '../../../lib/pipeline/compat/to-parquet.js';
import { openLifecycle } from '../../../lib/pipeline/run/open.js';
import { dateInNames } from '../../../lib/pipeline/run/view.js';
import { prepareDataDir } from '../../../lib/site/data-dir.js';
import { requireSnapshot } from '../../../lib/store/snapshot/catalog.js';
import { writeTree } from '../../helpers/cluster.js';
import { line, listingOf } from '../../helpers/listing.js';
import { ingest, newData, query } from '../../helpers/pipeline.js';
import { openScan, runScan } from '../../helpers/scans.js';
import { scratch } from '../../helpers/scratch.js';

const pathsIn = async (data) => (await query(data, 'SELECT path FROM files ORDER BY path')).map(({ path }) => path);
const withId = (text, id = 41) => text.replace(/^(\d+ \d+) 0/, `$1 ${id}`);
const many = (folder, count = 1200) => range(0, count).map((at) => line(`${folder}/${at}`));
const NO_CHURN = { created: '0', deleted: '0', modified: '0' };

describe('a listing', () => {
  test.each(['/|=', '', null])('of a snapshot gives the very rows of a live one, keeping %j', async (kept) => {
    const data = await newData();
    const day = (top, id) =>
      range(0, 60).map((at) => {
        const name = Buffer.from(
          `${'x'.repeat(at)}${['', ' é', '\n', '\xff'][at % 4]}${at}`,
          at % 4 === 3 ? 'latin1' : 'utf8',
        );
        const fields = { inode: at + 1, heat: at % 7 ? '+0.00000000000000E+000' : undefined };
        const path = Buffer.concat([Buffer.from(`${top}/${at % 3 ? 'ana' : 'bo'}/`), name]);
        return withId(line(at ? path : top, at ? fields : { inode: 1, mode: 'drwxr-xr-x' }, kept), id);
      });
    await ingest(data, day('/data/user', 0), { acq: '2025-02-01' });
    const summary = await ingest(data, day('/data/user/.snapshots/tue', 42), { acq: '2025-02-02' });
    expect(summary).toMatchObject({ files: 59, churn: NO_CHURN, notes: [expect.stringContaining('.snapshots/tue')] });
    const rowsOf = (acq) => query(data, `SELECT * EXCLUDE (acq) FROM history WHERE acq = '${acq}' ORDER BY inode`);
    expect(await rowsOf('2025-02-02')).toEqual(await rowsOf('2025-02-01'));
  });

  test.each([
    ['ZFS', [line('/home/.zfs/snapshot/mon/ana/a')], {}],
    ['a folder below the top', [line('/home/ana/.snapshot/nightly.0/a')], {}],
    ['a renamed folder with the id of a snapshot', [withId(line('/home/.snaps/mon/ana/a'))], {}],
    ['a renamed folder that is named', [line('/home/.link/mon/ana/a')], { snapshotFolder: '.link' }],
    ['a site that excludes such folders', [line('/home/.snapshots/mon/ana/a')], { exclude: ['.snapshots'] }],
    [
      'live paths in its globs',
      ['a', 'b'].map((name) => line(`/home/.snapshots/mon/ana/${name}`)),
      { exclude: ['/home/ana/b'] },
    ],
    [
      'one day of two',
      ['mon/ana/b', 'tue/ana/a'].map((name) => line(`/home/.snapshots/${name}`)),
      { exclude: ['/home/.snapshots/mon'] },
    ],
  ])('has live paths with %s', async (_, lines, options) => {
    const data = await newData();
    expect(await ingest(data, lines, options)).toMatchObject({ warnings: [] });
    expect(await query(data, 'SELECT path, tld FROM files')).toEqual([{ path: '/home/ana/a', tld: 'ana' }]);
  });

  test("may join the snapshots of several filesets, but not one directory's of several days", async () => {
    const data = await newData();
    await ingest(data, [line('/home/ana/.snapshots/mon/a'), line('/home/bobby/.snapshots/s1/b')]);
    expect(await pathsIn(data)).toEqual(['/home/ana/a', '/home/bobby/b']);
    const days = [...many('/home/.snapshots/mon/ana'), line('/home/.snapshots/tue/ana/0')];
    await expect(ingest(data, days)).rejects.toThrow(/several snapshots of \/home: .*mon, .*tue/);
    expect(await ingest(data, days, { withSnapshotFolders: true })).toMatchObject({ files: 1201, tlds: 1 });
  });

  test('that mixes live and snapshot rows keeps the live ones and says so, whichever come first', async () => {
    const data = await newData();
    const old = many('/home/.snapshots/mon/ana');
    const live = many('/home/ana', 20);
    for (const lines of [
      [...old, ...live],
      [...live, ...old.map((each) => withId(each))],
    ])
      expect(await ingest(data, lines)).toMatchObject({ files: 20, warnings: [expect.stringContaining('both live')] });
  });

  test('warns of snapshot rows in a folder that it does not know, even amid live ones', async () => {
    const data = await newData();
    const lines = [...many('/home/ana'), withId(line('/home/.link/mon/ana/0')), ...many('/home/bo', 5)];
    expect((await ingest(data, lines)).warnings).toEqual([expect.stringContaining('--snapshot-folder')]);
    expect(await ingest(data, lines, { snapshotFolder: '.link' })).toMatchObject({ files: 1205 });
  });

  test("gets live paths in rc-gpfs's flat Parquet", async () => {
    const folder = scratch();
    writeFileSync(join(folder, 'list-000'), listingOf([withId(line('/home/.snapshots/mon/ana/a'))]));
    const { files } = await convertToParquet([join(folder, 'list-000')], folder, [], inlineExecutor());
    const rows = await withDuckDb((db) => queryRows(db, `SELECT path, tld FROM '${files[0]}'`));
    expect(rows).toEqual([{ path: '/home/ana/a', tld: 'ana' }]);
  });
});

describe('a snapshot folder', () => {
  async function setUp(device = {}) {
    const top = scratch();
    const live = writeTree(join(top, 'tank'), { 'ana/a': 'one', 'bo/b': 'two' });
    const context = { data: await newData(), site: { devices: { tank: { path: live, ...device } } } };
    const copyTo = (name) => {
      mkdirSync(join(top, name), { recursive: true });
      execFileSync('cp', ['-a', join(live, 'ana'), join(live, 'bo'), join(top, name)]);
      return join(top, name);
    };
    return { top, live, context, data: context.data, copyTo };
  }

  test('is the day in its name of the device that it shows, so churn between two is right', async () => {
    const { live, context, data, copyTo } = await setUp();
    const first = await runScan(context, copyTo('tank/.zfs/snapshot/auto-2025-03-01_0230'), { withDirs: true });
    expect(first).toMatchObject({ device: 'tank', acq: '2025-03-01', files: 2, warnings: [] });
    expect(requireSnapshot(data, 'tank', '2025-03-01').startedAt).toBe('2025-03-01T02:30:00.000Z');
    writeTree(live, { 'ana/new': '' });
    const second = await runScan(context, copyTo('tank/.snapshot/daily.2025-03-02_0010'), {
      name: 'tank',
      withDirs: true,
    });
    expect(second).toMatchObject({ acq: '2025-03-02', churn: { ...NO_CHURN, created: '1' } });
    expect(await pathsIn(data)).toEqual(['', '/ana', '/ana/a', '/ana/new', '/bo', '/bo/b'].map((path) => live + path));
    expect(await runScan(context, 'tank')).toMatchObject({ churn: NO_CHURN });
  });

  test("of an earlier day is not the latest scan for the catalogue and gc, and leaves out the data directory's copy", async () => {
    const { live, context, copyTo } = await setUp();
    context.data = await prepareDataDir(join(live, 'ana/data'));
    const { acq } = await runScan(context, 'tank');
    const old = await runScan(context, copyTo('tank/.snapshots/2025-03-01'));
    expect(old).toMatchObject({ files: 2, scan: { leftOut: [{ path: context.data, reason: 'data directory' }] } });
    expect(latestScan(context.data, 'tank').acq).toBe(acq);
  });

  test('may lie anywhere, and globs name the live paths', async () => {
    const { live, context, data, copyTo } = await setUp();
    await runScan(context, copyTo('backup/20250301'), { name: 'tank', exclude: [`${live}/bo`] });
    expect(await query(data, 'SELECT acq::VARCHAR AS acq, path, tld FROM files')).toEqual([
      { acq: '2025-03-01', path: `${live}/ana/a`, tld: 'ana' },
    ]);
  });

  test("without a date is today's with a warning, and a site's own policy gets live paths that are longer", async () => {
    const { top, live, context, data, copyTo } = await setUp();
    writeTree(top, { 'own.pol': "RULE LIST 'all' SHOW(VARCHAR(FILE_SIZE))" });
    const summary = await runScan(context, 'tank', { view: copyTo('v'), policy: join(top, 'own.pol') });
    expect(summary.warnings).toContainEqual(expect.stringContaining('holds no date'));
    expect(await pathsIn(data)).toEqual([`${live}/ana/a`, `${live}/bo/b`]);
  });

  test('of a directory that is no device yet makes that directory one, and serves a device below its top', async () => {
    const { live, context, copyTo } = await setUp();
    context.site.devices = { ana: { path: join(live, 'ana') } };
    const folder = copyTo('tank/.snapshots/2025-03-01');
    expect(openScan(context, folder, { name: 'all' }).scan).toMatchObject({ path: live, view: { folder } });
    expect(openScan(context, folder, { name: 'ana' }).scan.view.folder).toBe(join(folder, 'ana'));
  });

  test('is refused where it would pass for the whole of a device that it does not show', async () => {
    const { top, live, context, copyTo } = await setUp();
    const folder = copyTo('tank/.snapshots/2025-03-01');
    const open = (given, input) => () => openScan(context, given, { name: 'tank', ...input });
    expect(open(join(folder, 'ana'))).toThrow('shows only a part');
    for (const other of ['other/.snapshots/2025-03-01', 'tank/run-2025-03-01', 'undated'])
      expect(open(copyTo(other))).toThrow('--view');
    expect(open(live, { view: top })).toThrow('holds the live files');
    copyTo('tank/.zfs/snapshot/2025-03-01');
    for (const holder of ['.snapshots', '.zfs', '.zfs/snapshot'])
      expect(open(live, { view: join(live, holder) })).toThrow('holds snapshots');
    expect(open(live, { view: join(live, 'ana') })).toThrow('a part of the device');
    expect(open(live, { view: copyTo('tank/history/monday') })).not.toThrow();
    expect(open(folder, { policy: 'list-path-external', action: 'yes' })).toThrow('cannot act on a snapshot');
    expect(() => openLifecycle(context, 'abcdef012345', { device: 'tank', view: top })).toThrow('is not allowed');
  });

  test.each([
    ['autosnap_2025-03-01_23:00:01_daily', '2025-03-01', '2025-03-01T14:00:01.000Z'],
    ['@GMT-2025.03.01-23.00.00', '2025-03-02', '2025-03-01T23:00:00.000Z'],
    ['weekly-202503012300', '2025-03-01', '2025-03-01T14:00:00.000Z'],
    ['2025-03-01-7', '2025-03-01', '2025-02-28T15:00:00.000Z'],
  ])('named %s, in Tokyo, is of %s', (name, day, time) => {
    expect(dateInNames([name], 'Asia/Tokyo')).toEqual({ day, time: new Date(time) });
  });
});
