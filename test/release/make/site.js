// Three days in the life of a small site, lived with the release's own commands.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { dirname } from 'node:path';
import { ROOT } from './neutral-place.js';
import { ilm } from './release-cli.js';

const TREE = `${ROOT}/tree`;
const DAYS = ['2025-03-01', '2025-03-02', '2025-03-03'];
const LONG_AGO = new Date('2020-01-02T03:04:05.500Z');
const LATER = new Date('2025-03-02T12:00:00.500Z');
const ODD_NAME = 'kinds/odd \xff\n%41';
const PHASES = ['premigrated', 'switching', 'partial-whole', 'partial-blank', 'partial-torn', 'migrated'];
const KINDS = ['linked', 'kept', 'rebuilt', 'rewritten', 'changed-mode', 'edited', 'mirrored', '.shadowy.xattr'];

/** What each file must hold when it is on disk. Names are bytes, one to a character. */
const files = {};

const pathOf = (name) => Buffer.from(`${TREE}/${name}`, 'latin1');
const textOf = (line, size = 20_000) => Buffer.alloc(size, `${line}\n`);
const json = (...args) => JSON.parse(ilm([...args, '--json']).stdout);
const scan = (acq) => json('run', 'fs', `--acq=${acq}`, '--with-dirs', '--no-report');

function write(name, content = textOf(name), time = LONG_AGO) {
  fs.mkdirSync(dirname(`${TREE}/${name}`), { recursive: true });
  fs.writeFileSync(pathOf(name), content, { mode: 0o640 });
  fs.utimesSync(pathOf(name), time, time);
  const sha256 = createHash('sha256').update(content).digest('hex');
  files[name] = { size: content.length, sha256, mode: 0o640, mtimeMs: time.getTime() };
}

function chmod(name, mode) {
  fs.chmodSync(pathOf(name), mode);
  files[name].mode = mode;
}

function remove(name) {
  fs.rmSync(pathOf(name));
  delete files[name];
}

function plantTree() {
  for (const name of ['modified', 'deleted', 'moved', 'read', 'chmod', 'gone-early']) write(`lab/${name}`);
  for (const name of ['a', 'b', 'recalled']) write(`cold/${name}`);
  for (const name of ['a', 'b', 'c']) write(`waiting/${name}`);
  for (const name of PHASES) write(`phases/${name}`);
  for (const name of KINDS) write(`kinds/${name}`);
  write('loose');
  write(ODD_NAME);
  write('kinds/empty', Buffer.alloc(0));
  write('kinds/sparse', Buffer.concat([textOf('head', 4096), Buffer.alloc(1 << 20), textOf('tail', 100)]));
  execFileSync('fallocate', ['--dig-holes', `${TREE}/kinds/sparse`]);
  fs.utimesSync(pathOf('kinds/sparse'), LONG_AGO, LONG_AGO);
  write('kinds/folder/tagged');
  execFileSync('setfattr', ['-n', 'user.project', '-v', 'apollo', `${TREE}/kinds/folder/tagged`]);
  fs.chmodSync(pathOf('kinds/folder'), 0o750);
  fs.linkSync(pathOf('kinds/linked'), pathOf('kinds/linked-too'));
  files['kinds/linked-too'] = files['kinds/linked'];
  fs.symlinkSync('linked', pathOf('kinds/symlink'));
}

function makeChurn() {
  write('lab/created', textOf('created', 300), LATER);
  write('lab/modified', textOf('modified', 25_000), LATER);
  remove('lab/deleted');
  fs.renameSync(pathOf('lab/moved'), pathOf('lab/moved-here'));
  files['lab/moved-here'] = files['lab/moved'];
  delete files['lab/moved'];
  fs.utimesSync(pathOf('lab/read'), LATER, LONG_AGO);
  chmod('lab/chmod', 0o600);
}

function makeEveryKindOfObject() {
  ilm(['ngmigrate', '--premigrate', '-r', `${TREE}/kinds`]);
  write('kinds/rewritten', textOf('the second version'), LATER);
  chmod('kinds/changed-mode', 0o604);
  ilm(['ngmigrate', '--force-stub-size=4096', `${TREE}/kinds/kept`]);
  ilm(['ngmigrate', '-r', `${TREE}/kinds`]);
  ilm(['ngmigrate', TREE, `${TREE}/kinds/symlink`]);
  ilm(['ngrecall', `${TREE}/kinds/edited`]);
  write('kinds/edited', textOf('edited after its recall'), LATER);
  fs.rmSync(pathOf('kinds/rebuilt'));
  ilm(['ngrecall', '--stub', `${TREE}/kinds/rebuilt`]);
}

function makeEveryPhase() {
  const at = (name) => `${TREE}/phases/${name}`;
  ilm(['ngmigrate', '--premigrate', at('premigrated')]);
  ilm(['ngmigrate', at('switching')], { killAt: 'before partial' });
  ilm(['ngmigrate', at('partial-whole')], { killAt: 'after partial' });
  ilm(['ngmigrate', at('partial-blank')], { killAt: 'before migrated' });
  ilm(['ngmigrate', at('migrated'), at('partial-torn')]);
  ilm(['ngrecall', at('partial-torn')], { killAt: 'mid write' });
}

/** Returns what tests need to know of the site. */
export function buildSite() {
  plantTree();
  scan(DAYS[0]);
  remove('lab/gone-early');
  const { listing } = scan(DAYS[1]).paths;
  json('tier', `${ROOT}/cold.pol`, '--yes');
  json('recall', `${TREE}/cold/recalled`, '--wait', '--id=first-recall', '--requester=lab');
  makeChurn();
  makeEveryKindOfObject();
  makeEveryPhase();
  scan(DAYS[2]);
  json('prune', `--acq=${DAYS[0]}`, '--apply');
  json('tier', `${ROOT}/waiting.pol`, '--detach');
  let plans = [];
  while (plans.length < 2) plans = json('plans');
  const planThatIs = (wanted) => plans.find(({ state }) => state === wanted).plan;
  return {
    root: ROOT,
    device: 'fs',
    prunedDay: DAYS[0],
    days: DAYS.slice(1),
    listing,
    finishedPlan: planThatIs('done'),
    waitingPlan: planThatIs('waiting'),
    recall: 'first-recall',
    files,
  };
}
