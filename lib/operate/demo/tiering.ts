// The demo's migration and recall, with the built-in mover on a folder target.
import { mkdirSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { queryRows } from '../../base/duckdb.js';
import { InputError } from '../../base/errors.js';
import { randomId, writeAtomically } from '../../base/files.js';
import { Mover } from '../../mover/hsm/mover.js';
import type { Outcome } from '../../mover/hsm/outcome.js';
import type { PlanTotals } from '../../pipeline/run/tier-summary.js';
import { withAnalysis } from '../../results/analysis.js';
import { isOlderSql } from '../../results/classes.js';
import { filesSql, scopeOf } from '../../results/scope.js';
import { requireSnapshot } from '../../store/snapshot/catalog.js';
import { type PlanRecord, planRecordPath } from '../../tiering/last-plan.js';
import { DEMO_DEVICE, type DemoSite } from './site.js';

export interface DemoTiering {
  migrated: { files: number; bytes: number };
  recalled: string;
}

type ColdFile = { path: string; tld: string; size: number };

const RULE = { name: 'unused-for-two-years', days: 730, bytes: 65_536 };

/** Migrates the cold files of the newest snapshot, then recalls the largest and compares it with what it held. */
export async function migrateAndRecall(site: DemoSite): Promise<DemoTiering> {
  const manifest = requireSnapshot(site.data, DEMO_DEVICE);
  const sql = `SELECT path, tld, size::INTEGER AS size FROM (${filesSql(scopeOf(site.data, manifest))})
    WHERE ${isOlderSql('use', manifest.acq, RULE.days)} AND size >= ${RULE.bytes} ORDER BY size DESC`;
  const cold = await withAnalysis({}, (db) => queryRows<ColdFile>(db, sql));
  const recalled = cold[0]?.path ?? '';
  const content = readFileSync(recalled);
  const mover = new Mover({ configFile: site.moverConfig, unwatchedStubs: true });
  try {
    requireDone(await mover.migrate(cold.map(({ path }) => Buffer.from(path))));
    requireDone(await mover.recall([Buffer.from(recalled)]));
  } finally {
    await mover.close();
  }
  if (!readFileSync(recalled).equals(content)) throw new Error(`${recalled} came back with other content.`);
  recordPlan(site.data, manifest.acq, cold);
  return { migrated: { files: cold.length, bytes: Number(totalsOf(cold).bytes) }, recalled };
}

function requireDone(outcomes: Outcome[]): void {
  const failed = outcomes.find(({ status }) => status !== 'done');
  if (!failed) return;
  throw new InputError(
    `${failed.path}: ${failed.reason ?? failed.status} Give --dir a folder on a file system with extended attributes, such as ext4 or XFS.`,
  );
}

function totalsOf(files: ColdFile[]): PlanTotals {
  return { files: files.length, bytes: String(files.reduce((sum, { size }) => sum + size, 0)) };
}

function recordPlan(data: string, acq: string, files: ColdFile[]): void {
  const tlds = [...new Set(files.map(({ tld }) => tld))];
  const plan: PlanRecord = {
    ...{ id: randomId(), device: DEMO_DEVICE, acq, policy: 'demo', createdAt: new Date().toISOString(), state: 'done' },
    ...totalsOf(files),
    rules: [{ name: RULE.name, ...totalsOf(files) }],
    tlds: tlds.map((tld) => ({ tld, ...totalsOf(files.filter((file) => file.tld === tld)) })),
  };
  const path = planRecordPath(data, plan.id);
  mkdirSync(dirname(path), { recursive: true });
  writeAtomically(path, JSON.stringify(plan));
}
