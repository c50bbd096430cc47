import * as fs from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { setTimes } from '../../../../lib/base/posix/file-control.js';
import { getXattr, listXattrs, setXattr } from '../../../../lib/base/posix/xattr.js';
import { isMoverAtWork, seal, unseal } from '../../../../lib/mover/hsm/mover.js';
import { scanState, stubUuid } from '../../../../lib/mover/hsm/scan-state.js';
import { hasDmapiState } from '../../../../lib/mover/hsm/stub/vendor.js';
import {
  fsTarget,
  holds,
  modeOf,
  moverSite,
  noise,
  rootTest,
  stateOf,
  troubles,
  withoutRoot,
} from '../../../helpers/mover.js';
import { newData, query, scan } from '../../../helpers/pipeline.js';
import { scratch } from '../../../helpers/scratch.js';

const unmounted = fsTarget({ EnsureMountPoint: '/not/mounted' });

function rewriteUnnoticed(file, content) {
  const { atimeNs, mtimeNs } = fs.lstatSync(file, { bigint: true });
  fs.writeFileSync(file, content);
  setTimes(file, atimeNs, mtimeNs);
}

/** Runs `action` whenever the mover is about to use the target, and waits for it. */
async function before(site, operation, action) {
  const target = await site.mover.session.endpoints[0].target();
  const original = target[operation].bind(target);
  target[operation] = async (...args) => {
    await action();
    return original(...args);
  };
}

test('content is freed only with consent or under a watcher, and premigration needs neither', async () => {
  const site = moverSite();
  const file = site.write('f');
  const mover = site.open({ unwatchedStubs: false });
  expect((await mover.migrate([file]))[0].reason).toMatch(/would read zeros.*--unwatched-stubs/);
  expect(await mover.premigrate([file])).toMatchObject([{ status: 'done', state: 'premigrated', bytes: 20_000 }]);
  expect(await mover.premigrate([file])).toMatchObject([{ status: 'unchanged', bytes: 0 }]);
  expect(await site.open({ unwatchedStubs: false, isWatched: () => true }).migrate([file])).toMatchObject([
    { state: 'migrated' },
  ]);
});

test('stub sizes come from the force option, then the first FileMatch, then the default option', async () => {
  const matches =
    '[FileMatch a]\nBasenameMask=*.wav|*.mp3\nStubSize=4096\n[FileMatch b]\nPathnameRegex=.*/keep/\n[FileMatch c]\nBasenameMask=small\nStubSize=30000';
  const site = moverSite(undefined, matches);
  const files = ['keep/.x.mp3', 'keep/other', 'small', 'plain'].map((name) => site.write(name, noise(20_000)));
  await site.mover.migrate(files, { defaultStubSize: 100 });
  await site.migrate(site.write('forced.wav', noise(20_000)), { forceStubSize: 9000 });
  for (const [file, kept] of [
    [files[0], 4096],
    [files[3], 100],
    [site.path('forced.wav'), 9000],
  ]) {
    await unseal(file);
    expect(holds(file, Buffer.concat([noise(kept), Buffer.alloc(20_000 - kept)]))).toBe(true);
    await site.recall(file);
    expect(holds(file, noise(20_000))).toBe(true);
  }
  expect([files[1], files[2]].map((file) => [stateOf(file), holds(file, noise(20_000))])).toEqual(
    Array(2).fill(['premigrated', true]),
  );
});

test('a premigrated file that was rewritten with its time set back is uploaded again', async () => {
  const site = moverSite();
  const file = site.write('f', 'version 1');
  await site.premigrate(file);
  rewriteUnnoticed(file, 'version 2');
  await site.migrate(file);
  await site.recall(file);
  expect([fs.readFileSync(file, 'utf8'), fs.readFileSync(site.object('f'), 'utf8')]).toEqual([
    'version 2',
    'version 1',
  ]);
});

test.each([
  ['deleted', (object) => fs.rmSync(object)],
  ['overwritten', (object) => fs.writeFileSync(object, 'XXXXXXX')],
  [
    'rotting unseen',
    (object) => {
      const { atimeNs, mtimeNs } = fs.statSync(object, { bigint: true });
      const fd = fs.openSync(object, 'r+');
      fs.writeSync(fd, 'X');
      setTimes(fd, atimeNs, mtimeNs);
      fs.closeSync(fd);
    },
  ],
])('a premigrated file whose object was %s gets a new one before it is freed', async (_, damage) => {
  const site = moverSite();
  const file = site.write('f', 'content');
  await site.premigrate(file);
  damage(site.object('f'));
  expect(troubles([await site.migrate(file), await site.recall(file)])).toEqual([]);
  expect(fs.readFileSync(file, 'utf8')).toBe('content');
});

test('data after a 16 MiB hole survives, and migrating a stub again leaves its object alone', async () => {
  const site = moverSite();
  const file = site.write('f', '');
  fs.truncateSync(file, 16 << 20);
  fs.appendFileSync(file, 'tail');
  await site.migrate(file);
  fs.chmodSync(file, 0o644);
  expect(await site.migrate(file)).toMatchObject({ status: 'unchanged', state: 'migrated' });
  expect([modeOf(file), site.objects()]).toEqual([0, ['f']]);
  await site.recall(file);
  expect(holds(file, Buffer.concat([Buffer.alloc(16 << 20), Buffer.from('tail')]))).toBe(true);
});

test('a file that is hashed on other threads has the SHA-512 that sha512sum gives', async () => {
  const site = moverSite();
  const file = site.write('f', noise((33 << 20) + 1));
  await site.premigrate(file);
  const { ilmsha512 } = JSON.parse(getXattr(Buffer.from(site.object('f')), 'user.ilm.object'));
  expect(ilmsha512).toBe((await execa('sha512sum', [String(file)])).stdout.slice(0, 128));
});

describe('other programs', () => {
  test('a file that someone has open is skipped', async () => {
    const site = moverSite();
    const fd = fs.openSync(site.write('f'), 'r');
    expect(await site.migrate(site.path('f'))).toMatchObject({ status: 'skipped', cause: 'open' });
    fs.closeSync(fd);
    expect(await site.migrate(site.path('f'))).toMatchObject({ status: 'done' });
  });

  test('a reader that arrives during the upload gets the content, and the file stays', async () => {
    const site = moverSite();
    const file = site.write('f', 'content');
    let read = null;
    await before(site, 'put', async () => {
      read = await execa('cat', [String(file)]);
    });
    expect(await site.migrate(file)).toMatchObject({ status: 'skipped', cause: 'open' });
    expect([read.stdout, stateOf(file)]).toEqual(['content', 'resident']);
  });

  test('two movers on the same files both succeed, and upload each once', async () => {
    const site = moverSite();
    const files = Array.from({ length: 20 }, (_, at) => site.write(`f${at}`));
    const [other, own] = await Promise.all([
      site.run('ngmigrate', '--unwatched-stubs', ...files),
      site.mover.migrate([...files, ...files]),
    ]);
    expect([other.exitCode, troubles(own), site.objects().length]).toEqual([0, [], 20]);
  });

  test('a watcher can tell the mover from other openers', async () => {
    const site = moverSite();
    const stat = fs.lstatSync(site.write('f'));
    const answers = [];
    await before(site, 'put', () => answers.push(isMoverAtWork(process.pid, stat), isMoverAtWork(process.ppid, stat)));
    await site.migrate(site.path('f'));
    expect([...answers, isMoverAtWork(process.pid, stat)]).toEqual([true, false, false]);
  });
});

test('the live file is checked against what a plan knew', async () => {
  const site = moverSite();
  const path = site.write('f');
  const { ino, size, mtimeNs, atimeNs, birthtimeNs } = fs.lstatSync(path, { bigint: true });
  const expected = {
    inode: ino,
    size,
    modifyUs: mtimeNs / 1000n,
    accessUs: atimeNs / 1000n,
    createUs: birthtimeNs / 1000n,
  };
  const off = Object.keys(expected).map((name) => ({ path, expected: { ...expected, [name]: expected[name] - 5n } }));
  const outcomes = await site.mover.migrate([...off, site.path('gone')]);
  expect(outcomes.map(({ cause }) => cause)).toEqual(['replaced', 'changed', 'changed', 'read', 'replaced', 'missing']);
  expect(await site.migrate({ path, expected })).toMatchObject({ status: 'done' });
});

test('symlinks are not followed, special files are not opened, and odd paths are refused', async () => {
  const site = moverSite();
  const file = site.write('real/f');
  fs.symlinkSync('real', site.path('folder'));
  fs.symlinkSync('real/f', site.path('link'));
  await execa('mkfifo', [String(site.path('fifo'))]);
  const outcomes = await site.mover.migrate([
    ...['folder/f', 'link', 'fifo', 'real/../real/f'].map(site.path),
    Buffer.from(site.configFile),
  ]);
  expect(outcomes).toMatchObject([
    { status: 'failed', reason: expect.stringContaining('symlinks in a path are not followed') },
    { status: 'done', state: 'resident' },
    { cause: 'special' },
    { status: 'failed', reason: expect.stringContaining('must be absolute') },
    { cause: 'special' },
  ]);
  expect(stateOf(file)).toBe('resident');
});

test('a cancelled batch reports every file, and frees none that it had not finished', async () => {
  const site = moverSite(undefined, '[General]\nMaxJobPartFileCount=1');
  const files = ['a', 'b', 'c'].map((name) => site.write(name));
  const stop = new AbortController();
  const outcomes = await site.mover.migrate(files, { signal: stop.signal, onOutcome: () => stop.abort() });
  expect(outcomes.map(({ status, cause }) => cause ?? status)).toEqual(['done', 'cancelled', 'cancelled']);
  expect(files.map(stateOf)).toEqual(['migrated', 'resident', 'resident']);
});

describe('several targets', () => {
  test.each([
    [0, 'premigrated'],
    [1, 'migrated'],
    [2, 'migrated'],
    [3, 'premigrated'],
    [9, 'premigrated'],
  ])('with two of three up, MinMigrateEndpointCount=%i leaves the file %s', async (count, state) => {
    const site = moverSite([fsTarget(), unmounted, fsTarget()], `[General]\nMinMigrateEndpointCount=${count}`);
    const outcome = await site.migrate(site.write('f'));
    expect(outcome).toMatchObject(state === 'migrated' ? { status: 'done' } : { status: 'failed', partial: true });
    expect(stateOf(site.path('f'))).toBe(state);
  });

  test('endpoint patterns choose targets, but cannot go below a stated count', async () => {
    const site = moverSite([fsTarget(), fsTarget(), fsTarget()], '[General]\nMinMigrateEndpointCount=2');
    const file = site.write('f');
    expect(await site.open({ endpoints: ['!(t1|t2)'] }).migrate([file])).toMatchObject([{ partial: true }]);
    expect(await site.open({ endpoints: ['t*'], excludeEndpoints: ['@(t1)'] }).migrate([file])).toMatchObject([
      { status: 'done' },
    ]);
    expect(site.bases.map((base) => fs.existsSync(join(base, 'f')))).toEqual([false, true, true]);
    expect(() => site.open({ endpoints: ['x'] })).toThrow('The targets are: t1, t2, t3');
  });
});

describe('who may do what', () => {
  test('without root, a read-only file migrates, cannot be read, shows its state, and recalls', async () => {
    const site = moverSite();
    const file = site.write('f', 'content');
    setXattr(file, 'user.note', Buffer.from('kept'));
    fs.chmodSync(file, 0o444);
    await withoutRoot(site.root, async () => {
      expect(await site.migrate(file)).toMatchObject({ status: 'done' });
      expect(() => fs.readFileSync(file)).toThrow(/EACCES/);
      expect(scanState(file, fs.lstatSync(file))).toEqual({ state: 'migrated', mode: 0o444 });
      const uuid = stubUuid(file);
      expect(await site.recall(file)).toMatchObject({ status: 'done', state: 'premigrated' });
      expect([fs.readFileSync(file, 'utf8'), modeOf(file), String(getXattr(file, 'user.note'))]).toEqual([
        'content',
        0o444,
        'kept',
      ]);
      expect([stubUuid(file), uuid]).toEqual([uuid, expect.stringMatching(/^[\da-f-]{36}$/)]);
    });
  });

  rootTest('root does not act on a record that a user could have written', async () => {
    const site = moverSite();
    const secret = site.write('secret', 'classified');
    await site.migrate(secret);
    const forged = site.write('forged', Buffer.alloc(10));
    setXattr(forged, 'user.ilm.stub', getXattr(secret, 'trusted.ilm.stub'));
    expect(await site.recall(forged, { deleteRemote: true })).toMatchObject({ status: 'unchanged', state: 'resident' });
    for (const name of listXattrs(secret).filter((one) => one.startsWith('user.')))
      setXattr(forged, name, Buffer.alloc(0));
    expect(await site.recall(forged)).toMatchObject({ status: 'failed' });
    expect([holds(forged, Buffer.alloc(10)), stateOf(forged), site.objects()]).toEqual([true, 'resident', ['secret']]);
  });

  rootTest("root and an owner each refuse the other's stubs, whose zeros are not content", async () => {
    const site = moverSite();
    const [owners, roots] = [site.write('a'), site.write('b')];
    await site.premigrate(owners);
    await withoutRoot(site.root, () => site.migrate(owners));
    await site.migrate(roots);
    for (const action of [site.migrate, site.recall])
      expect((await action(owners)).reason).toMatch(/Run the command as its owner/);
    await withoutRoot(site.root, async () => {
      expect(stateOf(roots)).toBe('migrated');
      expect((await site.migrate(roots)).reason).toMatch(/Run the command as root/);
    });
  });

  test('a file that Ngenea manages is refused', async () => {
    const site = moverSite();
    setXattr(site.write('f'), 'user.dmapi.APXguuid', Buffer.from('1'));
    for (const action of [site.migrate, site.recall])
      expect((await action(site.path('f'))).reason).toMatch(/Ngenea or another HSM manages/);
  });

  test('on GPFS, mmlsattr tells, and a failure of it is a refusal', async () => {
    const mmlsattr = join(scratch(), 'mmlsattr');
    const answering = (script) => {
      fs.writeFileSync(mmlsattr, `#!/bin/sh\n${script}\n`, { mode: 0o755 });
      return hasDmapiState('/gpfs/f', mmlsattr);
    };
    expect(await answering('echo "Misc attributes:      ARCHIVE"')).toBe(false);
    expect(await answering('echo "Misc attributes:      ARCHIVE OFFLINE"')).toBe(true);
    expect(await answering(`echo 'dmapi.APXrmtlc: "s3:f"'`)).toBe(true);
    await expect(answering('exit 1')).rejects.toThrow('could not tell');
  });
});

test('seal and unseal switch the mode of stubs only, and keep a chmod made in between', async () => {
  const site = moverSite();
  const [stub, resident] = [site.write('stub'), site.write('resident')];
  for (const file of [stub, resident]) fs.chmodSync(file, 0o664);
  await site.migrate(stub);
  expect([await seal(resident), modeOf(resident), await unseal(stub), modeOf(stub)]).toEqual([
    false,
    0o664,
    true,
    0o664,
  ]);
  fs.chmodSync(stub, 0o600);
  expect([await seal(stub), modeOf(stub), scanState(stub, fs.lstatSync(stub))?.mode]).toEqual([true, 0, 0o600]);
});

test('a scan shows M and V and the freed space, and a migration is not churn', async () => {
  const [site, data] = [moverSite(), await newData()];
  const files = ['migrated', 'premigrated', 'resident', 'rewritten'].map((name) =>
    site.write(`lab/${name}`, noise(1 << 20)),
  );
  await site.premigrate(files[3]);
  fs.appendFileSync(files[3], 'more');
  await scan(data, site.data, { acq: '2025-01-01', isTiered: true });
  const [{ mode }] = await query(data, 'SELECT mode FROM files');
  await site.migrate(files[0]);
  await site.premigrate(files[1]);
  await scan(data, site.data, { acq: '2025-01-02', isTiered: true });
  expect(await query(data, 'SELECT misc, mode, kballoc <= 4 AS freed FROM files ORDER BY path')).toEqual([
    { misc: 'FMV', mode, freed: true },
    { misc: 'FM', mode, freed: false },
    { misc: 'F', mode, freed: false },
    { misc: 'F', mode, freed: false },
  ]);
  expect(await query(data, 'SELECT total, accessed, metadata_changed FROM churn')).toEqual([
    { total: 0, accessed: 0, metadata_changed: 0 },
  ]);
});
