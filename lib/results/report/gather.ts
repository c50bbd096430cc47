// Puts together everything that a report shows.
import type { DuckDBConnection } from '@duckdb/node-api';
import { printable } from '../../base/text/names.js';
import type { Executor } from '../../base/threads/task.js';
import type { Context } from '../../site/context.js';
import type { Attribute } from '../../store/snapshot/columns.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { lastPlan } from '../../tiering/last-plan.js';
import { collect, withAnalysis } from '../analysis.js';
import { AGE_CLASSES, SIZE_CLASSES } from '../classes.js';
import { diskUsage } from '../du.js';
import { hasColumn, requireFiles, type Scope, scopeOf } from '../scope.js';
import { readContents } from './contents.js';
import { forecast, urgency } from './forecast.js';
import { fitted, tldName } from './limits.js';
import type { Amounts, Contents, Forecast, Grower, PlanView, ReportData, TldLine, TrendPoint } from './model.js';
import { capacityOf, coldDaysOf, hasQuotas, isMadeUp, quotaOf } from './settings.js';
import { type Timeline, timelineTask } from './timeline.js';

export interface ReportRequest {
  manifest: Manifest;
  /** Leaves out everything that concerns another tld or the device as a whole. */
  tld?: string;
  memory?: number;
  threads?: number;
  spillDir?: string;
}

const USED_COLUMNS: Attribute[] = ['size', 'kballoc', 'access', 'modify', 'uid', 'pool', 'misc'];
const WATCH_MS = 250;

export async function gatherReport(context: Context, request: ReportRequest, executor: Executor): Promise<ReportData> {
  const { data } = context;
  const { manifest, tld } = request;
  const { device, acq } = manifest;
  const scope = scopeOf(data, manifest, { tld });
  const coldDays = coldDaysOf(context);
  const timeline = await executor.run(timelineTask, { data, manifest, tld, hasQuotas: hasQuotas(context, device) });
  const { contents, growers } = await watched(request, executor, async (db) => {
    await requireFiles(db, scope);
    const found = await readContents(db, scope, coldDays);
    return {
      contents: found,
      growers: tld === undefined ? growingTlds(timeline) : await growingFolders(db, scope, timeline),
    };
  });
  const tlds = tld === undefined ? tldLines(context, manifest, contents, timeline) : [];
  const used = usedBy(contents.totals);
  const limit = tld === undefined ? await capacityOf(context, manifest, used) : quotaOf(context, device, tld);
  const { trend, churn, activity, warnings } = timeline;
  const name = tld === undefined ? undefined : tldName(tld);
  return {
    ...{ version: 1, device, acq, tld: name, madeAt: new Date().toISOString(), isMadeUp: isMadeUp(data), coldDays },
    ...{ ...contents, trend, churn, activity, warnings },
    missing: USED_COLUMNS.filter((column) => !hasColumn(manifest, column)),
    growth: growthOf(manifest, timeline),
    forecast: { ...forecastFrom(trend, manifest, contents.totals, limit), tld: name },
    firstQuota: tlds
      .flatMap((line) => (line.forecast ? { ...line.forecast, tld: line.name } : []))
      .sort((a, b) => urgency(a) - urgency(b))[0],
    growers: hasColumn(manifest, 'size')
      ? fitted(
          growers.filter(({ growth }) => growth > 0).sort((a, b) => b.growth - a.growth),
          'growers',
        )
      : [],
    tlds: fitted(tlds, 'tlds'),
    tldCount: contents.tlds.length,
    ageLabels: AGE_CLASSES.map(({ label }) => label),
    sizeLabels: SIZE_CLASSES.map(({ label }) => label),
    plan: planView(data, manifest, tld),
  };
}

/** DuckDB computes on threads of its own. This keeps the pulse going meanwhile, and passes on a cancellation. */
function watched<T>(
  request: ReportRequest,
  { pulse }: Executor,
  use: (db: DuckDBConnection) => Promise<T>,
): Promise<T> {
  return withAnalysis(request, async (db) => {
    const timer = setInterval(() => {
      try {
        pulse.advance();
      } catch {
        db.interrupt();
      }
    }, WATCH_MS);
    return use(db).finally(() => clearInterval(timer));
  });
}

/** Allocated space is what fills a disk or a quota: migrated and sparse files take less than their size. */
function usedBy({ allocated, bytes }: Amounts): number {
  return allocated ?? bytes ?? 0;
}

function forecastFrom(trend: TrendPoint[], { acq }: Manifest, now: Amounts, limit?: number): Forecast {
  const points = trend.map(({ day, bytes, allocated }) => ({ day, used: now.allocated === null ? bytes : allocated }));
  return forecast(points, acq, usedBy(now), limit);
}

function growthOf(manifest: Manifest, { baseline, trend }: Timeline): ReportData['growth'] {
  if (!baseline || ![manifest, baseline].every((each) => hasColumn(each, 'size'))) return undefined;
  const before = trend.find(({ day }) => day === baseline.acq)?.bytes ?? Number(baseline.bytes);
  return { since: baseline.acq, before, bytes: (trend.at(-1)?.bytes ?? 0) - before };
}

function growthByTld({ baseline, samples }: Timeline): Map<string | null, Grower> {
  const earlier = baseline && hasColumn(baseline, 'size') && samples.find(({ day }) => day === baseline.acq);
  if (!earlier) return new Map();
  return new Map(
    [...(samples.at(-1)?.tlds ?? [])].map(([tld, { bytes }]) => {
      const before = earlier.tlds.get(tld)?.bytes ?? 0;
      return [tld, { name: tldName(tld), before, growth: bytes - before }];
    }),
  );
}

function growingTlds(timeline: Timeline): Grower[] {
  return [...growthByTld(timeline).values()];
}

/** The directories just below a tld. This takes the baseline's rows, so there are none once it is pruned. */
async function growingFolders(db: DuckDBConnection, scope: Scope, { baseline }: Timeline): Promise<Grower[]> {
  if (!baseline || baseline.isPruned || !hasColumn(baseline, 'size')) return [];
  const [top, ...now] = await collect(diskUsage(db, scope, { by: 'directory', depth: 1 }));
  const path = String(top?.directory);
  const earlier = await collect(
    diskUsage(db, scopeOf(scope.data, baseline, { tld: scope.tld, path }), { by: 'directory', depth: 1 }),
  );
  const sizes = new Map(earlier.map(({ directory, bytes }) => [directory, Number(bytes)]));
  return now.map(({ directory, bytes }) => {
    const before = sizes.get(directory) ?? 0;
    return { name: printable(String(directory).replace(/.*\//s, '')), before, growth: Number(bytes) - before };
  });
}

function tldLines(context: Context, manifest: Manifest, { tlds }: Contents, timeline: Timeline): TldLine[] {
  const growth = growthByTld(timeline);
  return tlds.map(({ tld, ...amounts }) => {
    const line = {
      name: tldName(tld),
      ...amounts,
      growth: amounts.bytes === null ? null : (growth.get(tld)?.growth ?? null),
    };
    const quota = quotaOf(context, manifest.device, tld);
    if (quota === undefined) return line;
    const trend = timeline.samples.map(({ day, tlds: all }) => ({ day, bytes: 0, allocated: 0, ...all.get(tld) }));
    return { ...line, forecast: forecastFrom(trend, manifest, amounts, quota) };
  });
}

function planView(data: string, { device, acq }: Manifest, tld?: string): PlanView | undefined {
  const plan = lastPlan(data, device, acq);
  if (!plan) return undefined;
  const { id, state, createdAt } = plan;
  if (tld !== undefined) {
    const { files = 0, bytes = 0 } = plan.tlds.find((each) => each.tld === tld) ?? {};
    return { state, createdAt, files, bytes: Number(bytes), rules: [] };
  }
  const rules = plan.rules.map(({ name, files, bytes }) => ({ name: printable(name), files, bytes: Number(bytes) }));
  return {
    id,
    policy: printable(plan.policy),
    state,
    createdAt,
    files: plan.files,
    bytes: Number(plan.bytes),
    rules: fitted(rules, 'labels'),
  };
}
