import { ROOT } from './neutral-place.js';

const TREE = `${ROOT}/tree`;

/** Commands that give back what is stored. Their answers are recorded whole. */
export const READINGS = [
  ['query', 'SELECT * FROM history ORDER BY acq, path'],
  ['query', 'SELECT * FROM churn ORDER BY ALL'],
  ['query', 'SELECT * FROM actions ORDER BY time, path'],
];

/** Commands whose JSON is recorded, in the order in which they run on the finished site. Those that change it are last. */
export const USES = ({ days, listing, finishedPlan, waitingPlan }) => [
  ['snapshots'],
  ['du'],
  ['du', `${TREE}/kinds`],
  ['churn'],
  ['churn', '--files'],
  ['compare', `${TREE}/cold`, `${TREE}/waiting`],
  ['query', 'SELECT * FROM files, churn, actions LIMIT 500'],
  ['report', `--out=${ROOT}/report.html`],
  ['prune', '--keep-daily=1'],
  ['policy', 'check', `${ROOT}/cold.pol`],
  ['plan', `${ROOT}/waiting.pol`],
  ['apply-policy', TREE, '-P', `${ROOT}/list.pol`, '-I', 'test'],
  ['plans'],
  ['plans', finishedPlan],
  ['plans', waitingPlan, '--files'],
  ['ngls', '-r', TREE],
  ['ngscan'],
  ['ngenea', 'check', `${TREE}/loose`],
  ['schedule', 'apply'],
  ['schedule', 'list'],
  ['approve', waitingPlan, '--wait'],
  ['recall', `${TREE}/waiting`, '--wait'],
  ['ngrecall', `${TREE}/cold/a`],
  ['ngmigrate', `${TREE}/loose`],
  ['run', 'fs', '--acq=2025-03-04', `--tier=${ROOT}/cold.pol`, '--yes'],
  ['ingest', listing, '--device=copy', `--acq=${days[0]}`, '--no-report'],
  ['status'],
];
