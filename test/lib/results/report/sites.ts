// Made-up sites for the report's tests.
import { linkSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import Database from 'libsql';
import { range } from '../../../../lib/base/batches.js';
import { addDays } from '../../../../lib/base/text/days.js';
import { inlineExecutor } from '../../../../lib/base/threads/task.js';
import { churnDbPath } from '../../../../lib/pipeline/churn/database.js';
import { rememberDay } from '../../../../lib/results/history.js';
import { gatherReport } from '../../../../lib/results/report/gather.js';
import { requireSnapshot } from '../../../../lib/store/snapshot/catalog.js';
import { manifestPath } from '../../../../lib/store/snapshot/paths.js';
import { AuditLog, auditEntry, auditPath } from '../../../../lib/tiering/audit.js';
import { planRecordPath } from '../../../../lib/tiering/last-plan.js';
import { recordBatch, tallyOf } from '../../../../lib/tiering/plan/ledger.js';
import { line } from '../../../helpers/listing.js';
import { usedOn, withDays } from '../../../helpers/results.js';

export const GIB = 2 ** 30;

const file = (path, inode, gib, fields = {}) =>
  line(`/home/${path}`, { inode, size: gib * GIB, kballoc: gib * 2 ** 20, ...fields });

/** Three days on which "alpha" grows by 2 GiB a day, and "omega" stands still. The last has a bad line. */
export async function smallSite() {
  const still = [
    file('alpha/raw/old/a', 1, 8, usedOn('2020-01-01')),
    file('alpha/raw/b', 2, 2, { uid: 0 }),
    file('omega/omega-secret/c', 3, 5, {
      ...usedOn('2021-01-01'),
      kballoc: 0,
      misc: 'FMV',
      uid: 7777,
      pool: 'omega-pool',
    }),
    file('zeta/d', 4, 1, { uid: 7777 }),
    file('zeta/link', 4, 1, { uid: 7777 }),
  ];
  const grown = (count) => [...still, ...range(0, count).map((at) => file(`alpha/out/${at}`, 10 + at, 2))];
  const site = await withDays(
    { '2025-02-01': grown(0), '2025-02-02': grown(1), '2025-02-03': [...grown(2), 'omega bad line'] },
    { maxBadLines: 1 },
  );
  const totals = (files) => ({ files, bytes: String(files * GIB) });
  const plan = {
    ...{ id: 'p1', device: 'fs', acq: '2025-02-02', policy: '/etc/omega.pol', state: 'waiting', ...totals(13) },
    createdAt: '2025-02-02T05:00:00Z',
    rules: [{ name: 'omega-rule', ...totals(13) }],
    tlds: [
      { tld: 'alpha', ...totals(8) },
      { tld: 'omega', ...totals(5) },
    ],
  };
  mkdirSync(dirname(planRecordPath(site.data, 'p1')), { recursive: true });
  writeFileSync(planRecordPath(site.data, 'p1'), JSON.stringify(plan));
  return {
    ...site,
    limits: site.config('[devices.fs]\npath = "/home"\ncapacity = "115G"\nquotas = { alpha = "20G", omega = "777G" }'),
  };
}

/** One real snapshot of `count` tlds. The year before it is written straight into the history, with churn in every tld on every day. */
export async function yearOldSite(count) {
  const acq = '2025-12-31';
  const names = range(0, count).map((at) => `department-of-made-up-studies-${at}`);
  const lines = names.flatMap((name, at) =>
    range(0, 4).map((sub) =>
      file(`${name}/a-directory-with-a-long-name-${sub}/f`, 4 * at + sub + 1, 1 + ((at * 7919) % 1009), {
        uid: 20_000 + at,
      }),
    ),
  );
  const site = await withDays({ '2025-12-30': [line('/home/first/f')], [acq]: lines });
  const manifest = requireSnapshot(site.data, 'fs');
  const history = join(site.data, 'history/fs');
  rememberDay(site.data, manifest);
  for (const day of range(2, 366).map((back) => addDays(acq, -back))) {
    writeFileSync(join(history, `${day}.json`), JSON.stringify({ ...manifest, acq: day }));
    linkSync(join(history, `${acq}.tlds.json`), join(history, `${day}.tlds.json`));
  }
  const db = new Database(churnDbPath(site.data));
  db.exec(`PRAGMA synchronous = off;
    WITH RECURSIVE back(n) AS (SELECT 364 UNION ALL SELECT n - 1 FROM back WHERE n > 1),
      tlds AS MATERIALIZED (SELECT tld, rowid AS id FROM churn ORDER BY tld)
    INSERT INTO churn (device, tld, log_dt, prior_log_dt, created, deleted, modified, total)
    SELECT 'fs', tld, date('${acq}', -n || ' days'), date('${acq}', (-n - 1) || ' days'), n * id % 99991, 1, 1, n * id % 99991 + 2
    FROM back CROSS JOIN tlds`);
  db.close();
  return site;
}

/** Gathers a report in this process. `device` has the keys of the site file's section, with sizes as numbers. */
export function reportOn(data, device = {}, tld = undefined, acq = undefined) {
  const context = { data, site: { devices: { fs: { path: '/home', capacity: 2 ** 50, ...device } } } };
  return gatherReport(context, { manifest: requireSnapshot(data, 'fs', acq), tld }, inlineExecutor());
}

/** Changes keys of a snapshot's manifest. */
export function amend(data, acq, changes) {
  const manifest = requireSnapshot(data, 'fs', acq);
  writeFileSync(manifestPath(data, manifest), JSON.stringify({ ...manifest, ...changes }));
}

/** Records a plan that has run on the newest snapshot. `attempts` gives each path's statuses, and each file has 100 bytes. */
export async function finishedPlan(data, attempts) {
  const id = '0123456789ab';
  const paths = Object.keys(attempts);
  const totals = (files) => ({ files, bytes: String(100 * files) });
  const now = new Date().toISOString();
  const plan = {
    ...{ version: 1, id, device: 'fs', acq: requireSnapshot(data, 'fs').acq, policy: 'cold', state: 'done' },
    ...{ createdAt: now, approval: { at: now }, batches: 1, warnings: [], ...totals(paths.length) },
    rules: [{ name: 'cold', action: 'migrate', ...totals(paths.length) }],
    tlds: paths.map((path) => ({ tld: path.split('/')[2], ...totals(1) })),
  };
  mkdirSync(dirname(planRecordPath(data, id)), { recursive: true });
  writeFileSync(planRecordPath(data, id), JSON.stringify(plan));
  const log = new AuditLog(auditPath(data, `plan-${id}`, '0'));
  const occasion = { action: 'migrate', device: 'fs', mover: 'built-in', plan: id };
  const latest = paths.map((path) => {
    const entries = attempts[path].map((status, at) => ({
      ...auditEntry(occasion, { path: Buffer.from(path), status, bytes: status === 'done' ? 100 : 0 }),
      time: new Date(Date.now() + at).toISOString(),
    }));
    for (const entry of entries) log.add(entry);
    return entries.at(-1);
  });
  log.close();
  await recordBatch(data, plan, 0, tallyOf(latest));
}
