import { chmodSync, existsSync, lstatSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { packagePath } from '../../../../lib/base/package.js';
import { mapParallel } from '../../../../lib/base/parallel.js';
import { setTimes } from '../../../../lib/base/posix/file-control.js';
import { fsTarget, IS_ROOT, modeOf, moverSite, noise, sha, stateOf, withoutRoot } from '../../../helpers/mover.js';
import { scratch } from '../../../helpers/scratch.js';

const MTIME = 1_400_000_000_123_456_789n;
const shadow = fsTarget({ ObjectXAttrManipulationMode: 'shadow' });
const migrated = (options) => (site, file) => site.migrate(file, options);

const SCENARIOS = {
  migrate: { action: 'migrate', size: (2 << 20) + 5 },
  'migrate to two targets, keeping a head': {
    action: 'migrate',
    targets: [shadow, fsTarget()],
    options: { forceStubSize: 5000 },
  },
  'migrate without root': { action: 'migrate', isOwner: true },
  'migrate content that replaced a premigrated one': {
    action: 'migrate',
    async prepare(site, file, content) {
      writeFileSync(file, noise(content.length, 'older'));
      setTimes(file, MTIME, MTIME);
      await site.premigrate(file);
      writeFileSync(file, content);
      setTimes(file, MTIME, MTIME);
    },
    copies: 2,
  },
  recall: { action: 'recall', prepare: migrated(), size: (3 << 20) + 5 },
  'recall a stub that has a head': { action: 'recall', prepare: migrated({ forceStubSize: 5000 }) },
  'recall past a corrupt copy': {
    action: 'recall',
    targets: [fsTarget(), fsTarget()],
    size: (1 << 20) + 5,
    async prepare(site, file, content) {
      await site.migrate(file);
      writeFileSync(site.object('f'), noise(content.length, 'rot'));
    },
    copies: 1,
  },
  'recall without root': { action: 'recall', prepare: migrated(), isOwner: true },
  'recall with DeleteOnRecall': {
    action: 'recall',
    prepare: migrated(),
    targets: [fsTarget({ DeleteOnRecall: true })],
    copies: 0,
  },
  'recall and delete from two targets, without root': {
    action: 'recall',
    prepare: migrated(),
    targets: [shadow, fsTarget()],
    options: { deleteRemote: true },
    isOwner: true,
    copies: 0,
  },
};

const as = ({ isOwner }, { root }, action) => (isOwner ? withoutRoot(root, action) : action());

async function prepare(scenario, folder, seed) {
  const root = join(folder, String(seed));
  mkdirSync(root);
  const site = moverSite(scenario.targets, '', root);
  const content = noise(scenario.size ?? 9000 + ((seed * 7919) % 50_000), seed);
  const mode = [0o640, 0o755, 0o600][seed % 3];
  const file = site.write('f', content);
  chmodSync(file, mode);
  setTimes(file, MTIME, MTIME);
  await as(scenario, site, () => scenario.prepare?.(site, file, content));
  return { site, file, content, mode, seed };
}

function runChild({ action, options, isOwner }, { site, file }, killAt) {
  const job = {
    configFile: site.configFile,
    path: String(file),
    action,
    options,
    killAt,
    uid: isOwner && IS_ROOT ? 65534 : undefined,
  };
  return execa(process.execPath, [packagePath('test/lib/mover/hsm/crash-child.js'), JSON.stringify(job)], {
    reject: false,
  });
}

async function checkAndFinish(scenario, { site, file, content, mode, seed, name }) {
  const label = `${name}, killed at step ${seed}`;
  const state = stateOf(file);
  // Whatever does not call itself migrated is whole, and whatever lacks content is closed to readers.
  if (modeOf(file) & 0o400 && !(modeOf(file) & 0o1000)) expect(sha(readFileSync(file)), label).toBe(sha(content));
  else if (state !== 'migrated') expect(lstatSync(file).blocks * 512, label).toBeGreaterThanOrEqual(content.length);

  // Every other case first turns round, as a user would who wants the file back, or freed after all.
  const opposite = scenario.action === 'migrate' ? 'recall' : 'migrate';
  if (seed % 2 === 0 && scenario.copies === undefined)
    expect((await site[opposite](file)).reason, label).toBeUndefined();
  expect((await site[scenario.action](file, scenario.options)).reason, label).toBeUndefined();
  if (scenario.action === 'migrate') {
    expect([stateOf(file), modeOf(file), lstatSync(file).blocks <= 24], label).toEqual(['migrated', 0, true]);
    expect((await site.recall(file)).reason, label).toBeUndefined();
  }
  const found = [sha(readFileSync(file)), modeOf(file), lstatSync(file, { bigint: true }).mtimeNs, stateOf(file)];
  expect(found, label).toEqual([sha(content), mode, MTIME, scenario.copies === 0 ? 'resident' : 'premigrated']);
  const objects = site.objects().filter((name) => name.startsWith('f'));
  expect(objects, label).toHaveLength(scenario.copies ?? 1);
  if (objects.length === 1) expect(existsSync(site.object('f')), label).toBe(true);
}

test('killed at every step of migrate and recall, the mover loses nothing, and a second run finishes', async () => {
  let kills = 0;
  for (const [name, scenario] of Object.entries(SCENARIOS)) {
    const folder = scratch();
    chmodSync(folder, 0o755);
    const survivor = await runChild(scenario, await prepare(scenario, folder, 0), -1);
    expect(survivor.stderr, name).toBe('');
    const { status, steps } = JSON.parse(survivor.stdout);
    expect(status, name).toBe('done');
    const cases = await mapParallel([...Array(steps).keys()], 1, (at) => prepare(scenario, folder, at + 1));
    const ends = await mapParallel(cases, 2, (one) => runChild(scenario, one, one.seed));
    expect(
      ends.map(({ signal }) => signal),
      name,
    ).toEqual(cases.map(() => 'SIGKILL'));
    for (const one of cases) await as(scenario, one.site, () => checkAndFinish(scenario, { ...one, name }));
    kills += steps;
  }
  expect(kills).toBeGreaterThanOrEqual(200);
}, 600_000);
