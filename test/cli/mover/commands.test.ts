import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { packagePath } from '../../../lib/base/package.js';
import { percentEncode } from '../../../lib/base/text/names.js';
import { Rebuild } from '../../../lib/mover/hsm/actions/rebuild.js';
import { readFileList, readPolicyList } from '../../../lib/mover/hsm/file-lists.js';
import { BIN, cleanEnv, ilm, ilmJson } from '../../helpers/cli.js';
import { fsTarget, holds, modeOf, moverSite, noise, stateOf, troubles } from '../../helpers/mover.js';
import { scratch } from '../../helpers/scratch.js';
import { collect } from '../../lib/mover/hsm/target-contract.js';

const text = (path) => fs.readFileSync(path, 'utf8');

test('ngmigrate exits with 1 if no file migrates, 2 if some do and 0 if all do, and ngls needs no configuration', async () => {
  const site = moverSite();
  const [a, b] = ['a', 'sub/b', 'c'].map((name) => site.write(name));
  const refused = await site.run('ngmigrate', '-r', site.data);
  expect([refused.exitCode, refused.stderr]).toEqual([1, expect.stringContaining('would read zeros')]);
  const some = await site.run('ngmigrate', '--unwatched-stubs', '-v', a, site.path('gone'));
  expect([some.exitCode, some.stdout]).toEqual([2, '2 paths: 1 done (19.5 KiB), 1 skipped.']);
  expect(some.stderr).toContain(`${a}: migrated`);
  expect((await site.run('ngmigrate', '-p', b)).exitCode).toBe(0);
  const listed = await ilmJson(['ngls', '-r', '.'], { cwd: site.data });
  expect(listed.sort((x, y) => (x.path < y.path ? -1 : 1))).toEqual([
    { path: String(a), state: 'migrated' },
    { path: String(site.path('c')), state: 'resident' },
    { path: String(b), state: 'premigrated' },
  ]);
  expect((await ilm(['ngls', '-l', String(a)])).stdout).toMatch(
    /^ +20000 +0 {2}migrated .*\/a {2}[\da-f-]{36} {2}t1:a$/,
  );
});

test('the site file can name the configuration and allow stubs, and names that are not UTF-8 arrive intact', async () => {
  const site = moverSite();
  const files = [0xc4, 0xc5].map((byte) => site.write(Buffer.from([0x61, byte]), `byte ${byte}`));
  const ILM_CONFIG = join(site.root, 'site.toml');
  fs.writeFileSync(ILM_CONFIG, `[tiering]\nngenea_conf = "${site.configFile}"\nunwatched_stubs = true\n`);
  const inShell = (command) =>
    execa('sh', ['-c', `"$0" "$1" ${command} --json a*`, process.execPath, BIN], {
      cwd: site.data,
      env: { ...cleanEnv, ILM_CONFIG },
    });
  const outcomes = JSON.parse((await inShell('ngmigrate')).stdout);
  expect(outcomes.map(({ path_bytes }) => path_bytes).sort()).toEqual(
    files.map((file) => file.toString('base64')).sort(),
  );
  expect(files.map(stateOf)).toEqual(['migrated', 'migrated']);
  await inShell('ngrecall');
  expect(files.map(text)).toEqual(['byte 196', 'byte 197']);
});

test('--no-delete-remote wins over --delete-remote in either order, and over DeleteOnRecall', async () => {
  const site = moverSite([fsTarget({ DeleteOnRecall: true })]);
  const file = site.write('new\nline');
  await site.migrate(file);
  const args = [
    'ngrecall',
    `--config-file=${site.configFile}`,
    '--no-delete-remote',
    '--delete-remote',
    '--filelist-format=NUL',
    '-f',
    '-',
  ];
  expect((await ilm(args, { input: `${file}\0` })).exitCode).toBe(0);
  expect([stateOf(file), site.objects()]).toEqual(['premigrated', ['new\nline']]);
});

test.each([
  [['ngrecall', ':1234:56:7'], ':FSID:INO:IGEN form needs GPFS'],
  [['ngrecall', '--force', 'f'], '--force goes only with --stub, --premigrate or --delete-remote'],
  [['ngrecall', '--stub', '-p', 'f'], 'cannot be used with'],
  [['ngrecall', '-p', '--default-uid=no-such-user', 'f'], 'There is no user named "no-such-user"'],
  [['ngmigrate'], 'No file was named'],
  [['ngmigrate', '-f', '/no/such/list'], '/no/such/list: no such file'],
])('%j is refused clearly', async ([command, ...args], message) => {
  const { exitCode, stderr } = await moverSite().run(command, ...args);
  expect([exitCode, stderr]).toEqual([1, expect.stringContaining(message)]);
});

test('ngscan finds orphans and missing objects, and only --force deletes an orphan', async () => {
  const site = moverSite();
  await site.mover.migrate(['kept', 'deleted', 'lost', 'moved'].map((name) => site.write(`a/${name}`)));
  fs.rmSync(site.path('a/deleted'));
  fs.rmSync(site.object('a/lost'));
  fs.renameSync(site.path('a/moved'), site.path('elsewhere'));
  const { exitCode, stdout } = await site.run('ngscan', '--orphans', '--missing', '--json');
  expect([exitCode, JSON.parse(stdout)]).toMatchObject([
    2,
    [
      { status: 'orphan', location: 't1:a/deleted', size: 20_000, path: String(site.path('a/deleted')) },
      { status: 'missing', location: 't1:a/lost', path: String(site.path('a/lost')) },
    ],
  ]);
  for (const subject of [['-L', 't1:a/deleted'], [site.path('a/deleted')]]) {
    expect((await site.run('ngrecall', '--delete-remote', ...subject)).stderr).toMatch(/add --force/i);
  }
  await site.run('ngrecall', '--delete-remote', '--force', '-L', 't1:a/deleted');
  await site.run('ngrecall', '--delete-remote', '-L', 't1:a/kept');
  expect([site.objects(), holds(site.path('a/kept'), noise(20_000, 'a/kept'))]).toEqual([['a/moved'], true]);
});

test('ngenea check shows where a path goes, and probes', async () => {
  const site = moverSite(undefined, '[FileMatch w]\nBasenameMask=*.wav\nStubSize=1024');
  const { exitCode, stdout } = await site.run('ngenea check', '--probe', site.path('a.wav'), '/elsewhere');
  expect(exitCode).toBe(0);
  expect(stdout.split('\n').slice(2)).toEqual([
    `${site.path('a.wav')}: stub size 1024`,
    `  t1: object ${site.object('a.wav')}, location t1:a.wav`,
    '/elsewhere: no target serves this path',
    'Probe of t1: wrote, read and deleted a test object.',
  ]);
});

describe('rebuilding', () => {
  const rebuild = (site, paths, options) =>
    new Rebuild(site.mover.session, { as: 'premigrated', ...options }).paths(paths);

  test('a path gets its newest version, and -L an older one', async () => {
    const site = moverSite();
    for (const version of ['one', 'two', 'three']) await site.premigrate(site.write('a/f', version));
    fs.rmSync(site.path('a'), { recursive: true });
    await rebuild(site, [site.path('a/f')]);
    expect(text(site.path('a/f'))).toBe('three');
    expect((await site.run('ngrecall', '-p', '-L', 't1:a/f')).stderr).toMatch(/already exists. Add --overwrite/);
    await site.run('ngrecall', '-p', '--force', '-L', 't1:a/f');
    expect(text(site.path('a/f'))).toBe('one');
  });

  test.each([
    ['a/d/x', 'a/d'],
    ['a/d', 'a/d/x'],
  ])('%s gives way to the later %s', async (earlier, later) => {
    const site = moverSite();
    for (const name of [earlier, later]) {
      await site.premigrate(site.write(name, name));
      fs.rmSync(site.path('a'), { recursive: true });
      await sleep(5);
    }
    expect(troubles(await rebuild(site, [site.path('a')], { recursive: true }))).toEqual([]);
    expect(text(site.path(later))).toBe(later);
  });

  test('an object that another program stored gets the default owner and mode, and a stub of it recalls', async () => {
    const site = moverSite();
    fs.mkdirSync(site.object('in'), { recursive: true });
    fs.writeFileSync(site.object('in/f'), noise(9000));
    const flags = [
      '--default-mode=640',
      `--default-uid=${process.getuid()}`,
      '--default-stub-size=100',
      '--unwatched-stubs',
    ];
    expect((await site.run('ngrecall', '--stub', ...flags, site.path('in/f'))).exitCode).toBe(0);
    expect(await site.recall(site.path('in/f'))).toMatchObject({ status: 'done' });
    expect([modeOf(site.path('in/f')), holds(site.path('in/f'), noise(9000))]).toEqual([0o640, true]);
  });

  test('a second run finishes a tree, links a lost name to the file that is there, and spares newer work', async () => {
    const site = moverSite();
    fs.linkSync(site.write('a'), site.path('b'));
    await site.mover.migrate([site.path('a'), site.path('b'), site.write('c')]);
    for (const name of ['a', 'c']) fs.rmSync(site.path(name));
    site.write('c', 'newer work');
    expect(troubles(await rebuild(site, [Buffer.from(site.data)], { recursive: true }))).toEqual([
      expect.stringMatching(/\/c: it already exists/),
    ]);
    expect([fs.lstatSync(site.path('a')).ino, text(site.path('c'))]).toEqual([
      fs.lstatSync(site.path('b')).ino,
      'newer work',
    ]);
  });

  test('a corrupt object replaces nothing, a symlink leads nowhere, and a stub needs consent', async () => {
    const site = moverSite();
    await site.mover.premigrate([site.write('f', 'good'), site.write('a/g')]);
    fs.writeFileSync(site.object('f'), 'evil');
    site.write('f', 'mine');
    fs.rmSync(site.path('a'), { recursive: true });
    const outside = scratch();
    fs.symlinkSync(outside, site.path('a'));
    const outcomes = await rebuild(site, [site.path('f'), site.path('a/g')], { overwrite: true });
    expect(troubles(outcomes).sort()).toEqual([
      expect.stringContaining('is in the way'),
      expect.stringContaining('is corrupt'),
    ]);
    expect([text(site.path('f')), fs.readdirSync(outside), fs.readdirSync(site.data)]).toEqual([
      'mine',
      [],
      ['a', 'f'],
    ]);
    expect((await site.run('ngrecall', '--stub', '--overwrite', site.path('f'))).stderr).toContain('--unwatched-stubs');
  });

  test('a tree can be rebuilt under a new mount point', async () => {
    const site = moverSite();
    await site.migrate(site.write('a/f', 'content'));
    fs.writeFileSync(site.configFile, text(site.configFile).replace('/data/', '/new/'));
    await new Rebuild(site.open().session, { as: 'premigrated', recursive: true }).paths([
      Buffer.from(join(site.root, 'new')),
    ]);
    expect(text(join(site.root, 'new/a/f'))).toBe('content');
  });
});

describe('lists', () => {
  const listOf = (content) => {
    const list = join(scratch(), 'list');
    fs.writeFileSync(list, content);
    return list;
  };

  test.each([
    ['LF', '\ufeff/a b \r\n\r\n/é\n', ['/a b ', '/é']],
    ['LF', Buffer.from('\ufeff/a\r\n/é', 'utf16le'), ['/a', '/é']],
    ['NUL', 'a\0b\0/c\nd\0', ['a', 'b', '/c\nd']],
    ['quoted', `"/a \\"b\\"" \n'/c\\n'\n/d\n`, ['/a "b"', '/c\\n', '/d']],
  ])('%s: %j', async (format, content, names) => {
    expect((await collect(readFileList(listOf(content), format))).map(String)).toEqual(names);
  });

  test('a list in the wrong format is refused', async () => {
    await expect(collect(readFileList(listOf('/one\0/two\0'), 'LF'))).rejects.toThrow('--filelist-format=NUL');
    await expect(collect(readFileList(listOf('/a\n"/b'), 'quoted'))).rejects.toThrow(/list:2: the quote is not closed/);
    await expect(collect(readPolicyList(listOf('/a\n')))).rejects.toThrow(/list:1: this is not a record/);
  });

  test.each([
    ['backslashes', (path) => path.toString('latin1').replaceAll('\\', '\\\\').replaceAll('\n', '\\n')],
    ["ESCAPE '%'", (path) => percentEncode(path)],
    ["ESCAPE '%/'", (path) => percentEncode(path, '/')],
  ])("a policy's list with %s leads to the files that it means", async (_, escaped) => {
    const site = moverSite();
    const files = ['a b', 'a%20b', 'a%2520b', 'x -- y ', 'new\nline\\n', Buffer.from([0xff])].map((name) =>
      site.write(name),
    );
    const lines = files.map((file) => `${fs.lstatSync(file).ino} 7 0  show -- ${escaped(file)}\n`);
    expect(
      (await collect(readPolicyList(listOf(Buffer.from(lines.join(''), 'latin1'))))).map(({ path }) => path),
    ).toEqual(files);
  });

  test('the pool script serves each verb, honours OPTS and checks inode numbers', async () => {
    const site = moverSite();
    const [file, other] = [site.write('f', 'content'), site.write('other')];
    const list = listOf(`${fs.lstatSync(file).ino} 1 0   -- ${file}\n`);
    const script = async (...args) =>
      (await execa(packagePath('policies/mmpolicyExec-ilm'), args, { reject: false, env: cleanEnv })).exitCode;
    const opts = [`--config-file=${site.configFile}`, '-v1', '--unwatched-stubs'];
    expect([
      await script('TEST', site.data, ...opts),
      await script('TEST', site.data, '--config-file=/none'),
      await script('REDO', list),
    ]).toEqual([0, 1, 1]);
    expect([await script('PREMIGRATE', list, ...opts), stateOf(file)]).toEqual([0, 'premigrated']);
    expect([await script('MIGRATE', list, opts.join(' ')), stateOf(file)]).toEqual([0, 'migrated']);
    expect([await script('RECALL', list, ...opts), text(file)]).toEqual([0, 'content']);
    expect([await script('MIGRATE', listOf(`1 1 0   -- ${other}\n`), ...opts), stateOf(other)]).toEqual([
      1,
      'resident',
    ]);
    expect([await script('PURGE', list, ...opts), fs.existsSync(file), site.objects()]).toEqual([0, false, ['f']]);
  });
});
