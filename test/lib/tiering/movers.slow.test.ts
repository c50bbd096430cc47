import {
  appendFileSync,
  linkSync,
  lstatSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { runChecks } from '../../../lib/operate/doctor/check.js';
import { TIERING_CHECKS } from '../../../lib/operate/doctor/tiering.js';
import { openMover } from '../../../lib/tiering/movers/choose.js';
import { writeProgram } from '../../helpers/cluster.js';
import { holds, noise } from '../../helpers/mover.js';
import { installNgenea } from '../../helpers/ngenea.js';
import { tieringSite } from '../../helpers/tiering.js';

async function siteWith(name, { extra, options } = {}) {
  const site = await tieringSite({ extra });
  const ngenea = name === 'Ngenea' ? installNgenea(site.root) : undefined;
  Object.assign(site.context.site.tiering, ngenea ? { ngenea_bin: ngenea.bin } : { mover: 'built-in' });
  const mover = await openMover(site.context, options);
  onTestFinished(() => mover.close());
  expect(mover.name).toBe(name);
  return {
    ...{ ...site, ngenea, mover },
    files: (...names) => names.map((each) => Buffer.from(site.write(each))),
    objects: () =>
      readdirSync(site.store, { recursive: true })
        .map((each) => join(site.store, each))
        .filter((path) => lstatSync(path).isFile() && lstatSync(path).size === 20_000),
    move: async (action, files) =>
      (await mover.move(action, files)).map((each) => `${each.status} ${each.state ?? each.cause ?? ''}`.trim()),
  };
}

describe.each(['built-in mover', 'Ngenea'])('%s', (name) => {
  test('takes a file through every state, and repeats nothing', async () => {
    const site = await siteWith(name);
    const files = site.files('f');
    const steps = [];
    for (const action of [
      'recall',
      'premigrate',
      'premigrate',
      'migrate',
      'migrate',
      'premigrate',
      'recall',
      'recall',
    ]) {
      steps.push(...(await site.move(action, files)));
      if (action === 'migrate') expect(lstatSync(files[0]).blocks * 512).toBeLessThan(10_000);
    }
    expect(steps).toEqual([
      ...['unchanged resident', 'done premigrated', 'unchanged premigrated', 'done migrated'],
      ...['unchanged migrated', 'unchanged migrated', 'done premigrated', 'unchanged premigrated'],
    ]);
    expect(holds(files[0], noise(20_000, 'f'))).toBe(true);
  });

  test('moves names that start with a dash, hold newlines or are not UTF-8', async () => {
    const site = await siteWith(name);
    const names = ['--delete-remote', 'two\nm\nlines', ' "quoted" \\ $(id) *', 'a\xc4', 'a\xc5'];
    const files = names.map((each) => Buffer.from(`${site.tree}/${each}`, 'latin1'));
    for (const [at, file] of files.entries()) writeFileSync(file, noise(20_000, at));
    expect(await site.move('migrate', files)).toEqual(files.map(() => 'done migrated'));
    expect(await site.move('recall', files)).toEqual(files.map(() => 'done premigrated'));
    expect(files.filter((file, at) => !holds(file, noise(20_000, at)))).toEqual([]);
  });

  test('when one object of three is missing, only that file fails, and it stays offline', async () => {
    const site = await siteWith(name);
    const files = site.files('a', 'b', 'c');
    await site.move('migrate', files);
    rmSync(site.objects().find((path) => holds(path, noise(20_000, 'b'))));
    expect(await site.move('recall', files)).toEqual(['done premigrated', 'failed', 'done premigrated']);
    expect(await site.move('migrate', [files[1]])).toEqual(['unchanged migrated']);
  });

  test('migrates a file with three names once', async () => {
    const site = await siteWith(name);
    const files = site.files('a');
    for (const link of ['b', 'c']) linkSync(files[0], files[files.push(Buffer.from(join(site.tree, link))) - 1]);
    expect((await site.move('migrate', files)).sort()).toEqual([
      'done migrated',
      'unchanged migrated',
      'unchanged migrated',
    ]);
    expect(site.objects()).toHaveLength(1);
  });

  test('leaves alone what is no longer as it was listed, and follows no symlink', async () => {
    const site = await siteWith(name);
    const [changed, read, gone, replaced] = site.files('changed', 'read', 'gone', 'replaced', 'real/f');
    const { ino, size, atimeNs } = lstatSync(read, { bigint: true });
    appendFileSync(changed, 'more');
    rmSync(gone);
    symlinkSync('real', join(site.tree, 'link'));
    const outcomes = await site.move('migrate', [
      { path: changed, expected: { size } },
      { path: read, expected: { accessUs: atimeNs / 1000n - 5_000_000n } },
      gone,
      { path: replaced, expected: { inode: ino } },
      Buffer.from(join(site.tree, 'link/f')),
    ]);
    expect(outcomes).toEqual(['skipped changed', 'skipped read', 'skipped missing', 'skipped replaced', 'failed']);
    expect(readFileSync(join(site.tree, 'real/f'))).toEqual(noise(20_000, 'real/f'));
  });

  test('starts on no file once it is told to stop', async () => {
    const site = await siteWith(name);
    const [outcome] = await site.mover.move('migrate', site.files('f'), { signal: AbortSignal.abort() });
    expect(outcome).toMatchObject({ status: 'skipped', cause: 'cancelled' });
    expect(holds(outcome.path, noise(20_000, 'f'))).toBe(true);
  });
});

describe("Ngenea's commands", () => {
  test('get no more files in a call than the master file allows', async () => {
    const extra = '[General]\nMaxJobPartFileCount=5\nMaxTransparentRecallLockCount=3\n';
    const site = await siteWith('Ngenea', { extra, options: { keepRemote: true, forceStubSize: 0 } });
    const files = site.files(...'abcdefg');
    await site.move('migrate', files);
    expect(await site.move('recall', files)).toEqual(files.map(() => 'done premigrated'));
    const config = `--config-file=${site.configFile}`;
    expect(site.ngenea.calls().map(({ name, flags, paths }) => [name, ...flags, paths.length])).toEqual([
      ...[5, 2].map((count) => ['ngmigrate', config, '--force-stub-size=0', count]),
      ...[3, 3, 1].map((count) => ['ngrecall', config, '--no-delete-remote', count]),
    ]);
  });

  test('get long paths in calls that fit the limit on arguments', async () => {
    const site = await siteWith('Ngenea');
    const folder = Array(14).fill('d'.repeat(250)).join('/');
    const files = site.files(...Array.from({ length: 60 }, (_, at) => `${folder}/${at}`));
    expect(await site.move('migrate', files)).toEqual(files.map(() => 'done migrated'));
    const sizes = site.ngenea.calls().map(({ paths }) => Buffer.concat(paths).length);
    expect([sizes.length, Math.max(...sizes) < 128 << 10]).toEqual([3, true]);
  });

  test('are not believed when they exit with 0 and have done nothing', async () => {
    const site = await siteWith('Ngenea');
    rmSync(join(site.ngenea.bin, 'ngmigrate'));
    writeProgram(join(site.ngenea.bin, 'ngmigrate'), 'echo all migrated >&2');
    const [{ status, reason }] = await site.mover.move('migrate', site.files('f'));
    expect([status, reason]).toEqual(['failed', expect.stringContaining('ngmigrate left it resident.')]);
  });

  test('must answer where the site file names them', async () => {
    const site = await siteWith('Ngenea');
    rmSync(join(site.ngenea.bin, 'ngmigrate'));
    writeProgram(join(site.ngenea.bin, 'ngmigrate'), 'exit 127');
    await expect(openMover(site.context)).rejects.toThrow(/Ngenea cannot be used: .*--version` fails/);
  });
});

describe('doctor', () => {
  const RECALL_RULE = "RULE 'on-open' EVENT 'OPEN' ACTION(System('ngrecall'))";
  const PLACEMENT = "RULE 'default' SET POOL 'fast'";
  const GOOD = '   dmapiWorkerThreads 64\n ! policySystemEvalLimit 64\n ! workerThreads 128\n';

  async function troubles(policy, config) {
    const site = await siteWith('Ngenea');
    const bin = join(site.root, 'gpfs');
    writeProgram(join(bin, 'mmlspolicy'), `[ "$*" = "fs -L" ] && cat <<'END'\n${policy}\nEND`);
    if (config) writeProgram(join(bin, 'mmdiag'), `[ "$*" = --config ] && cat <<'END'\n${config}\nEND`);
    site.context.site.gpfs = { enabled: true, bin };
    const findings = await runChecks(TIERING_CHECKS, site.context);
    expect(findings[0].text).toMatch(/^Files move by Ngenea/);
    return findings.filter(({ status }) => status !== 'ok').map(({ status, text }) => `${status}: ${text}`);
  }

  test.each([
    [`/* RULE 'old' */\n${RECALL_RULE}\n${PLACEMENT}`, GOOD, []],
    [`${PLACEMENT}\n${RECALL_RULE}`, GOOD, [/^fail: .*"RULE 'default' SET POOL 'fast'" comes before/]],
    [`/* ${RECALL_RULE} */\n${PLACEMENT}`, GOOD, [/^fail: The policy of fs has no transparent recall rules/]],
    [
      RECALL_RULE,
      'dmapiWorkerThreads 12\nworkerThreads 64',
      [/^warn: policySystemEvalLimit is not set/, /^warn: dmapiWorkerThreads is 12/, /^warn: workerThreads is 64/],
    ],
    [RECALL_RULE, undefined, [/^warn: `mmdiag --config` was not found/]],
  ])('judges the order of the policy and the cluster settings (%#)', async (policy, config, expected) => {
    expect(await troubles(policy, config)).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
  });

  test('names a master file that cannot be used', async () => {
    const site = await tieringSite();
    writeFileSync(site.configFile, '[Storage a]\n');
    expect(await runChecks(TIERING_CHECKS, site.context)).toMatchObject([
      { check: 'mover', status: 'fail', text: expect.stringContaining(site.configFile) },
    ]);
  });
});
