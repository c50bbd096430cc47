// What a report says about plans. For one tld, the audit log gives that tld's own part.
import type { DuckDBConnection } from '@duckdb/node-api';
import { queryRows } from '../../base/duckdb.js';
import { sqlString } from '../../base/sql.js';
import { printable } from '../../base/text/names.js';
import { counted, formatSize } from '../../base/text/units.js';
import { outcomeLabel, outcomeOf } from '../../pipeline/run/tier-summary.js';
import { auditFiles, auditFilesSince, snapshotTime } from '../../store/actions/audit-files.js';
import { actionsSql } from '../../store/actions/sql.js';
import { lastPlan, type PlanRecord } from '../../tiering/last-plan.js';
import { movedSince } from '../../tiering/moved-since.js';
import { planResult } from '../../tiering/plan-result.js';
import { movesSince } from '../notices.js';
import { type Scope, tldFolders, withSlash } from '../scope.js';
import { fitted } from './limits.js';
import type { PlanView } from './model.js';

type Counts = Pick<PlanView, 'moved' | 'movedBytes' | 'skipped' | 'failed'>;

export async function planView(db: DuckDBConnection, scope: Scope): Promise<PlanView | undefined> {
  const { data, manifest, tld } = scope;
  const plan = lastPlan(data, manifest.device, manifest.acq);
  if (!plan) return undefined;
  const { id, createdAt } = plan;
  const result = planResult(data, plan);
  if (tld === undefined) {
    const rules = plan.rules.map(({ name, files, bytes }) => ({ name: printable(name), files, bytes: Number(bytes) }));
    const planned = { files: plan.files, bytes: Number(plan.bytes), rules: fitted(rules, 'labels') };
    return { id, policy: printable(plan.policy), createdAt, ...planned, ...result };
  }
  const { files = 0, bytes = 0 } = plan.tlds.find((each) => each.tld === tld) ?? {};
  const isAllMoved = result.moved === plan.files && result.movedBytes === Number(plan.bytes);
  const own = isAllMoved
    ? { moved: files, movedBytes: Number(bytes), skipped: 0, failed: 0 }
    : await countsOfTld(db, scope, plan);
  const ending = { state: result.state, done: own.moved, failed: own.failed };
  return {
    ...own,
    state: result.state,
    outcome: outcomeOf(ending),
    label: outcomeLabel(ending),
    left: Math.max(0, files - own.moved - own.skipped - own.failed),
    createdAt,
    files,
    bytes: Number(bytes),
    rules: [],
  };
}

/** A file counts by its latest attempt. */
async function countsOfTld(db: DuckDBConnection, scope: Scope, { id }: PlanRecord): Promise<Counts> {
  const count = (status: string): string => `(count(*) FILTER (status = '${status}'))::DOUBLE`;
  const [counts] = await queryRows<Counts>(
    db,
    `SELECT ${count('done')} AS moved, coalesce(sum(bytes) FILTER (status = 'done'), 0)::DOUBLE AS movedBytes,
      ${count('skipped')} AS skipped, ${count('failed')} AS failed
    FROM (${ownActionsSql(scope, auditFiles(scope.data, `plan-${id}`))}
      QUALIFY row_number() OVER (PARTITION BY path, path_bytes ORDER BY "time" DESC) = 1)`,
  );
  return counts as Counts;
}

export async function describeMoves(db: DuckDBConnection, scope: Scope): Promise<string | undefined> {
  const { data, manifest, tld } = scope;
  if (tld === undefined) return movesSince(data, manifest);
  const since = snapshotTime(manifest);
  const logs = (movedSince(data, manifest)?.plans ?? []).flatMap((id) => auditFilesSince(data, since, `plan-${id}`));
  const [{ files = 0n, bytes = 0n } = {}] = await queryRows<{ files?: bigint; bytes?: bigint }>(
    db,
    `SELECT count(*) AS files, sum(bytes) AS bytes FROM (${ownActionsSql(scope, logs)})
      WHERE status = 'done' AND "time" >= ${sqlString(since)}::TIMESTAMP`,
  );
  if (files === 0n) return undefined;
  return `Since this snapshot, plans have moved ${counted(files, 'file')} (${formatSize(bytes)}) of this tld. The next scan will show that.`;
}

function ownActionsSql(scope: Scope, logs: string[]): string {
  const places = tldFolders(scope).map((folder) => `starts_with(path, ${sqlString(withSlash(folder))})`);
  return `FROM (${actionsSql(logs)}) WHERE ${places.join(' OR ') || 'false'}`;
}
