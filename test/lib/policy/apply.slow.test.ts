import {
  chmodSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { lockInstance } from '../../../cli/policies/parts/gpfs-flags.js';
import { packagePath } from '../../../lib/base/package.js';
import { setXattr } from '../../../lib/base/posix/xattr.js';
import { inlineExecutor } from '../../../lib/base/threads/task.js';
import { scanTree } from '../../../lib/inventory/scan/scan.js';
import { applyPolicy } from '../../../lib/policy/apply.js';
import { scannerOptionsFor } from '../../../lib/policy/shipped.js';
import { ilm, ilmJson } from '../../helpers/cli.js';
import { newData } from '../../helpers/pipeline.js';
import { COLD_POLICY, policyFile, recallPolicy } from '../../helpers/policy.js';
import { scratch } from '../../helpers/scratch.js';

const bytes = (text) => Buffer.from(text, 'latin1');

/** Names are strings of bytes, and each file has that many bytes. */
function tree(sizes) {
  const root = scratch();
  for (const [name, size] of Object.entries(sizes)) {
    mkdirSync(bytes(dirname(join(root, name))), { recursive: true });
    writeFileSync(bytes(join(root, name)), Buffer.alloc(size, 'content'));
  }
  return root;
}

const apply = (directory, text, request = {}) =>
  applyPolicy(
    { data: join(scratch(), 'data'), site: { devices: {} } },
    { directory, policy: policyFile(text), ...request },
  );

/** A list's lines without the inode, and with the root as ROOT. */
const linesOf = (path, root) =>
  readFileSync(path, 'latin1').replaceAll(root, 'ROOT').replace(/^\d+ /gm, '').split('\n').slice(0, -1);

/** A script that logs its arguments and list, and runs `then`. */
function recorder(then = '') {
  const folder = scratch();
  const body = `out=$(mktemp ${folder}/call.XXXXXX)\nprintf '%s\\n' "$@" >$out\n[ $1 = TEST ] || cat "$2" >>$out\n${then}`;
  const script = policyFile(`#!/bin/sh\n${body}\n`, folder, 'script');
  chmodSync(script, 0o755);
  const names = () => readdirSync(folder).filter((name) => name.startsWith('call'));
  return {
    script,
    folder,
    calls: () => names().map((name) => readFileSync(join(folder, name), 'latin1').split('\n').slice(0, -1)),
  };
}

test.each(['list-path-external', 'list-path-dirplus'])(
  'the scanner writes exactly what the engine writes for %s',
  async (name) => {
    const root = tree({
      'a/plain': 5000,
      'a/b c|d=%41\\\n -- e': 1,
      'odd\xc4/\xc3\xa9\xf4\x8f\xbf\x84': 0,
      old: 70_000,
    });
    linkSync(join(root, 'old'), join(root, 'a/link'));
    utimesSync(join(root, 'old'), new Date('1969-07-20T20:17:40.5Z'), new Date('2263-01-01'));
    chmodSync(join(root, 'a/plain'), 0o4751);
    symlinkSync('/nowhere', join(root, 'symlink'));
    await execa('mkfifo', [join(root, 'pipe')]);
    const [data, out, policy] = [await newData(), scratch(), packagePath('policies', name)];
    await scanTree({ root, data, output: join(out, 'fast.gz'), ...scannerOptionsFor(policy) }, inlineExecutor());
    await applyPolicy({ data, site: { devices: {} } }, { directory: root, policy, mode: 'defer', prefix: out });
    const sorted = (content) => content.toString('latin1').split('\n').sort();
    const engine = sorted(readFileSync(join(out, 'list.gather-info')));
    expect(engine.length - 1).toBe(name.endsWith('dirplus') ? 10 : 5);
    expect(sorted(gunzipSync(readFileSync(join(out, 'fast.gz'))))).toEqual(engine);
    expect(scannerOptionsFor(policyFile(`${readFileSync(policy, 'utf8')} WHERE FILE_SIZE > 0`))).toBeUndefined();
  },
);

test("lists have GPFS's format, names and escaping, and a list with no files leaves no file", async () => {
  const [root, out] = [tree({ 'a b\\\n\xc4': 3, plain: 9 }), scratch()];
  writeFileSync(join(out, 'run.list.none'), 'from an earlier run');
  const text = `RULE EXTERNAL LIST 'coded' EXEC '' ESCAPE '%/-'
    RULE LIST 'coded' SHOW(FILE_SIZE ' ' NAME) WEIGHT(FILE_SIZE)
    RULE LIST 'bare'
    RULE LIST 'none' WHERE FILE_SIZE > 99`;
  const { lists } = await apply(root, text, { mode: 'defer', prefix: join(out, 'run') });
  expect(readdirSync(out).sort()).toEqual(['run.list.bare', 'run.list.coded']);
  expect(lists.map(({ path }) => linesOf(path, root))).toEqual([
    ['0 0  9%20plain -- ROOT/plain', '0 0  3%20a%20b%5C%0A%C4 -- ROOT/a%20b%5C%0A%C4'],
    ['0 0   -- ROOT/a b\\\\\\n\xc4', '0 0   -- ROOT/plain'],
  ]);
  expect(readFileSync(lists[0].path, 'latin1').split(' ')[0]).toBe(String(statSync(join(root, 'plain')).ino));
});

test('rules read real extended attributes', async () => {
  const [root, out] = [tree({ tagged: 1, bare: 1 }), scratch()];
  const values = { 'user.tag': 'ab\xc4d', 'user.count': '42', 'user.raw': '\xff\xfe', 'user.ratio': '2.5' };
  for (const [name, value] of Object.entries(values)) setXattr(bytes(join(root, 'tagged')), name, bytes(value));
  const text = `RULE LIST 'with' WHERE XATTR('user.tag') IS NOT NULL AND BLOCKSIZE > 0
      SHOW(XATTR('user.tag', 2, 2) ' ' XATTR_INTEGER('user.count') ' ' XATTR_INTEGER('user.raw', 1, 2, 'LITTLE_ENDIAN') ' '
           XATTR_FLOAT('user.ratio') ' ' GetXattrs('user.r*', 'key=hexvalue,'))
    RULE LIST 'without' WHERE XATTR('user.tag') IS NULL`;
  await apply(root, text, { mode: 'defer', prefix: out });
  expect(linesOf(join(out, 'list.with'), root)).toEqual([
    '0 0  b\xc4 42 -257 +2.50000000000000E+000 user.ratio=322E35,user.raw=FFFE, -- ROOT/tagged',
  ]);
  expect(linesOf(join(out, 'list.without'), root)).toEqual(['0 0   -- ROOT/bare']);
});

test('by default nothing is written or run, and defer runs nothing', async () => {
  const [root, out, { script, calls }] = [tree({ a: 1 }), scratch(), recorder()];
  const policy = policyFile(`RULE EXTERNAL POOL 'tape' EXEC '${script}' RULE 'out' MIGRATE TO POOL 'tape'`);
  const result = await ilmJson(['apply-policy', root, '-P', policy, '-f', out]);
  expect(result).toMatchObject({ mode: 'test', rules: [{ name: 'out', files: 1, bytes: 1 }] });
  expect(readdirSync(out)).toEqual([]);
  await ilmJson(['apply-policy', root, '-P', policy, '-f', out, '-I', 'defer']);
  expect([readdirSync(out), calls()]).toEqual([['migrate.tape'], []]);
});

test('scripts get TEST, then their verb with batches of -B files and the words of OPTS', async () => {
  const root = tree({ 1: 10, 2: 20, 3: 30, 4: 40, '$(touch x)': 50 });
  const { script, calls } = recorder('echo "did $1"');
  const policy = policyFile(`RULE EXTERNAL POOL 'tape' EXEC '/bin/sh ${script}' OPTS '-v "two words" $HOME'
    RULE EXTERNAL LIST 'new' EXEC '${script}'
    RULE MIGRATE TO POOL 'tape' WEIGHT(FILE_SIZE) WHERE FILE_SIZE > SMALL
    RULE MIGRATE TO POOL 'tape' THRESHOLD(0,100,0) WHERE NAME = '2'
    RULE LIST 'new' SHOW(CURRENT_TIMESTAMP) WHERE NAME = '1'`);
  const { exitCode, stdout } = await ilm([
    'apply-policy',
    root,
    '-P',
    policy,
    '-I',
    'yes',
    '-B',
    '2',
    '-M',
    'SMALL=25',
    '-D',
    '2031-02-03@04:05',
    '-L',
    '2',
  ]);
  expect(exitCode).toBe(0);
  const seen = calls().map(([verb, subject, ...rest]) =>
    [verb, ...(verb === 'TEST' ? [subject] : []), ...rest].join('|'),
  );
  expect(seen.map((call) => call.replaceAll(root, 'ROOT').replace(/\d+ 0 0 +/g, '')).sort()).toEqual([
    'LIST|2031-02-03 04:05:00.000000 -- ROOT/1',
    'MIGRATE|-v|two words|$HOME|-- ROOT/$(touch x)|-- ROOT/4',
    'MIGRATE|-v|two words|$HOME|-- ROOT/3',
    'PREMIGRATE|-v|two words|$HOME|-- ROOT/2',
    'TEST|ROOT',
    'TEST|ROOT|-v|two words|$HOME',
  ]);
  expect(stdout).toContain('<1> did PREMIGRATE');
  expect(stdout).toContain(`${root}/2  premigrate  #4`);
});

test('SIZE caps a batch, and -m calls run at once', async () => {
  // Each call waits for another to start, so one at a time would time out.
  const wait =
    '[ $1 = TEST ] || timeout 60 sh -c "until [ \\$(ls $(dirname $out) | wc -l) -ge 4 ]; do sleep 0.05; done"';
  const { script } = recorder(wait);
  const text = `RULE EXTERNAL LIST 'l' EXEC '${script}' SIZE 150 RULE LIST 'l'`;
  const { scripts } = await apply(tree({ a: 65_536, b: 65_536, c: 65_536 }), text, { mode: 'yes', parallel: 2 });
  expect(scripts).toMatchObject([{ calls: 2, done: 3 }]);
});

test('a script that fails gets no more files, and one that fails TEST gets none', async () => {
  const root = tree({ a: 1, b: 1, c: 1 });
  const run = (script) =>
    ilm([
      'apply-policy',
      root,
      '-P',
      policyFile(`RULE EXTERNAL LIST 'l' EXEC '${script}' RULE LIST 'l'`),
      '-I',
      'yes',
      '-B',
      '1',
      '-m',
      '1',
    ]);
  const [failing, unready] = [recorder('! grep -q /b$ $out'), recorder('exit 3')];
  const [partial, refused, missing] = await Promise.all([
    run(failing.script),
    run(unready.script),
    run('/nowhere/script'),
  ]);
  expect([partial.exitCode, failing.calls().length]).toEqual([2, 3]);
  expect(partial.stderr).toContain('Failed calls held 1 file, and 1 more were not sent');
  expect([refused.exitCode, unready.calls().length]).toEqual([1, 1]);
  expect(refused.stderr).toContain('failed its TEST call: it exited with status 3');
  expect([missing.exitCode, missing.stderr]).toEqual([1, expect.stringContaining('/nowhere/script does not exist')]);
});

test('deletions and moves between disk pools are reported and not carried out', async () => {
  const root = tree({ 'lab/a.tmp': 5, 'lab/b': 7 });
  const policy = policyFile("RULE 'purge' DELETE WHERE NAME LIKE '%.tmp' RULE 'down' MIGRATE TO POOL 'slow'");
  const { rules, notes, tlds } = await ilmJson(['apply-policy', root, '-P', policy, '-I', 'yes']);
  expect(rules).toMatchObject([
    { action: 'delete', files: 1, bytes: 5 },
    { action: 'move', files: 1, bytes: 7 },
  ]);
  expect(tlds).toMatchObject([{ tld: 'lab', files: 2 }]);
  expect(notes.filter((note) => note.includes('reported but not carried out')).length).toBe(2);
  expect(readdirSync(join(root, 'lab')).sort()).toEqual(['a.tmp', 'b']);
});

test.each([
  ["RULE LIST 'l' WHERE GENERATION > 0", {}, 'which the built-in scanner cannot read'],
  ["RULE LIST 'l' SHOW(XATTR(NAME))", {}, 'Give it constants'],
  ["RULE LIST '../l'", {}, 'cannot be part of a file name'],
  ["RULE LIST 'l'", { mode: 'defer', prefix: '/nowhere/run' }, '/nowhere'],
])('%s is refused before the scan', async (text, request, message) => {
  let hasScanned = false;
  await expect(apply(tree({ a: 1 }), text, { ...request, onProgress: () => (hasScanned = true) })).rejects.toThrow(
    message,
  );
  expect(hasScanned).toBe(false);
});

test("the built-in mover stands in for Ngenea's script: one policy migrates, and another recalls", async () => {
  const name = 'lab/cold %41\n\xc4';
  const [root, etc, store] = [tree({ [name]: 2 << 20, 'lab/warm': 2 << 20 }), scratch(), scratch()];
  const cold = bytes(join(root, name));
  const content = readFileSync(cold);
  utimesSync(cold, new Date('2020-01-01'), new Date('2020-01-01'));
  policyFile(
    `[General]\nEnsureMountPoint=/\nRemoteLocationXAttr=fs:$1\nRetrieveObjectBasePath=${store}\nRetrieveObjectName=$1\nStoreObjectBasePath=${store}\nStoreObjectName=$1\n`,
    etc,
    'fs.conf',
  );
  const conf = policyFile(
    `[Storage fs]\nStorageType=FS\nConfigFile=fs.conf\nLocalFileRegex=${root}/(.+)\nRemoteLocationXAttrRegex=fs:(.+)\n`,
    etc,
    'ngenea.conf',
  );
  const site = policyFile(`[tiering]\nngenea_conf = "${conf}"\nunwatched_stubs = true\n`, etc, 'site.toml');
  const run = (text) =>
    ilmJson([
      'apply-policy',
      root,
      '-P',
      policyFile(text),
      '-I',
      'yes',
      '--config',
      site,
      '--data',
      join(etc, 'data'),
      '--pool-size',
      'system=4M',
    ]);
  const migration = COLD_POLICY.replace('/etc/hsm/site.conf', conf);
  expect(existsSync('/var/mmfs/etc/mmpolicyExec-ngenea-hsm')).toBe(false);
  expect((await run(migration)).scripts).toMatchObject([{ action: 'migrate', isBuiltIn: true, done: 1 }]);
  expect(statSync(cold).blocks).toBeLessThan(100);
  expect((await run(recallPolicy(root))).scripts).toMatchObject([{ action: 'recall', done: 1 }]);
  expect(readFileSync(cold).equals(content)).toBe(true);
});

test("mmapplypolicy's flags that tune a run are taken, and those that choose files are refused", async () => {
  const [root, work, data] = [tree({ a: 1, 'd/b': 2 }), scratch(), await newData()];
  const command = ['apply-policy', root, '-P', policyFile("RULE LIST 'l'"), '--data', data];
  const tuning = `-N all -g ${work} -s ${work} -n 8 -a 2 -A 13 -e -q --qos maintenance --scope inodespace --single-instance
    --choice-algorithm fast --sort-buffer-size 5% --other-sort-options -u --split-margin 0.2 --allow-scan-on-remote`;
  expect((await ilmJson([...command, ...tuning.split(/\s+/)])).rules).toMatchObject([{ files: 2, bytes: 3 }]);
  const held = lockInstance(data, root);
  const refused = await Promise.all(
    [['--single-instance'], ['--maxdepth', '1']].map((flags) => ilm([...command, ...flags])),
  );
  held.release();
  expect(refused).toMatchObject([
    { exitCode: 1, stderr: expect.stringContaining('Another run with --single-instance') },
    { exitCode: 1, stderr: expect.stringContaining('--maxdepth changes which files are scanned') },
  ]);
});
