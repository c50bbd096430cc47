import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../../lib/base/package.js';
import { ASSUMPTIONS, policyOf } from '../../../lib/operate/doctor/conformance/assumptions.js';
import { builtInEngine } from '../../../lib/operate/doctor/conformance/engines.js';
import { tryPolicies } from '../../../lib/operate/doctor/conformance/policy-trial.js';
import { makeTree } from '../../../lib/operate/doctor/conformance/tree.js';
import { ilm } from '../../helpers/cli.js';
import { writeProgram } from '../../helpers/cluster.js';
import { fsTarget, writeSite } from '../../helpers/mover.js';
import { installNgenea } from '../../helpers/ngenea.js';
import { scratch } from '../../helpers/scratch.js';

const { signal } = new AbortController();
const idsWith = (status, verdicts) => verdicts.filter((each) => each.status === status).map(({ id }) => id);

function treeAndEngine() {
  const work = scratch();
  const tree = join(work, 'tree');
  expect(makeTree(tree)).toEqual([]);
  return { tree, builtIn: builtInEngine({ context: { data: join(work, 'data'), site: {} }, work, signal }) };
}

function siteWith({ mmapplypolicy, tiering = '', targets }) {
  const site = writeSite(scratch(), targets);
  const bin = join(site.root, 'bin');
  mkdirSync(bin);
  mkdirSync(site.bases[0]);
  if (mmapplypolicy) writeProgram(join(bin, 'mmapplypolicy'), mmapplypolicy);
  const config = join(site.root, 'site.toml');
  const gpfs = mmapplypolicy ? `[gpfs]\nenabled = true\nbin = "${bin}"\n` : '';
  writeFileSync(config, `${gpfs}[tiering]\nngenea_conf = "${site.configFile}"\n${tiering.replace('ROOT', site.root)}`);
  const state = join(site.root, 'state');
  const doctor = (...args) => ilm(['doctor', '--config', config, '--data', state, '--conformance', ...args]);
  const left = () =>
    [site.data, site.bases[0], state].flatMap((folder) => (existsSync(folder) ? readdirSync(folder) : []));
  return { ...site, doctor, left };
}

test('each assumption is put to files that could show it wrong', async () => {
  const { tree, builtIn } = treeAndEngine();
  const tried = ASSUMPTIONS.filter(({ error }) => !error);
  const { lines } = await builtIn(policyOf(tried), tree, { macros: { ILM_WORD: 'defined' } });
  expect(tried.map(({ id }) => id).filter((id) => !lines.has(id))).toEqual(['empty-list']);
  const shown = (id) => lines.get(id).map((line) => decodeURIComponent(/ {2}(\S*) -- /.exec(line)[1]));
  for (const id of ['null-spreads', 'division-by-zero', 'bad-number']) expect(shown(id)).toEqual(['NULL']);
  expect(shown('rounding')).toEqual(['3 4 3']);
  expect(shown('xattr-integer')).toEqual(['1234 258']);
  expect(shown('xattr-float')).toEqual(['1234 258']);
  expect(shown('quoted-text')).toEqual(['len(a) dnl ILM_WORD defined']);
  expect(shown('m4')).toEqual(['3 32 axc 007 defined']);
  expect(shown('high-threshold')).toEqual(['below']);
  expect(lines.get('null-weight').map((line) => line.slice(-4))).toEqual(['day3', 'day2', 'day0', 'day1']);
  await expect(builtIn(policyOf(ASSUMPTIONS.filter(({ id }) => id === 'overflow')), tree)).rejects.toThrow(/overflow/i);
});

test('a GPFS that departs from some assumptions is shown to, in those alone', async () => {
  const { tree, builtIn } = treeAndEngine();
  const gpfs = async (policy, root, options) => {
    if (policy.includes("'pper'")) throw new Error('REGEX is unknown.');
    const changed = policy
      .replace("NAME LIKE 'upper%'", "LOWER(NAME) LIKE 'upper%'")
      .replace("THEN XATTR_INTEGER('user.absent')", 'THEN 99')
      .replaceAll('4611686018427387904', '1')
      .replace("'|nlink='", "'|links='");
    return { ...(await builtIn(changed, root, options)), listed: 1 };
  };
  const verdicts = await tryPolicies({ gpfs, builtIn }, tree, signal);
  expect(idsWith('differs', verdicts)).toEqual(['listing', 'summary', 'like-case', 'regex', 'null-weight', 'overflow']);
  expect(idsWith('untried', verdicts)).toEqual([]);
  expect(verdicts.find(({ id }) => id === 'like-case').detail).toMatch(/^Only mmapplypolicy wrote 1 line.*UPPER.TXT$/);
});

test('two engines that both fail prove no assumption', async () => {
  const engine = async (policy) => {
    if (policy.includes('gather-info')) return { lines: new Map(), listed: 0 };
    throw new Error('No space left on device.');
  };
  const verdicts = await tryPolicies({ gpfs: engine, builtIn: engine }, '/unused', signal);
  expect(idsWith('differs', verdicts)).toEqual(ASSUMPTIONS.map(({ id }) => id));
});

test('with GPFS and Ngenea as assumed, all holds and nothing is left', async () => {
  const mmapplypolicy = `exec '${process.execPath}' '${packagePath('test/helpers/engine-as-gpfs.js')}' "$@"`;
  const site = siteWith({ mmapplypolicy, tiering: 'ngenea_bin = "ROOT/ngenea-bin"' });
  const ngenea = installNgenea(site.root);
  const { exitCode, stdout, stderr } = await site.doctor(site.data, '--json');
  const { assumptions, mover } = JSON.parse(stdout);
  expect(assumptions.filter(({ status }) => status !== 'held')).toEqual([]);
  expect(idsWith('held', assumptions)).toEqual(expect.arrayContaining(['listing', 'migrate', 'recall', 'hsm-flags']));
  expect([exitCode, stderr, mover, site.left()]).toEqual([0, '', 'Ngenea', []]);
  expect(ngenea.calls().map(({ name }) => name)).toEqual(['ngmigrate', 'ngrecall', 'ngrecall']);
});

test.each([
  ['without GPFS', undefined, {}, /untried +listing/],
  [
    'when mmapplypolicy fails',
    'echo "[E] Not a GPFS file system."; exit 1',
    { ObjectXAttrManipulationMode: 'shadow', ShadowMetadataStore: 'subdir' },
    /differs +listing.*\n.*status 1/,
  ],
])('%s, the built-in mover is still tried and leaves nothing', async (_, mmapplypolicy, settings, said) => {
  const site = siteWith({ mmapplypolicy, tiering: 'mover = "built-in"', targets: [fsTarget(settings)] });
  const { exitCode, stdout, stderr } = await site.doctor(site.data);
  expect(stdout).toMatch(said);
  expect(stdout).toMatch(/held +migrate.*\nheld +recall/);
  expect([exitCode, stderr, site.left()]).toEqual([2, '', []]);
});

test('an interrupted trial removes its folder', async () => {
  const site = siteWith({ mmapplypolicy: 'kill -INT $PPID; exec sleep 60' });
  expect([(await site.doctor(site.data)).exitCode, site.left()]).toEqual([130, []]);
});

test('a folder that is not there is an error that names it', async () => {
  const site = siteWith({});
  expect(await site.doctor(`${site.data}/absent`)).toMatchObject({
    exitCode: 1,
    stderr: expect.stringContaining('absent'),
  });
});
