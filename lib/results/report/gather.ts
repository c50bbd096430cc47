// Puts together everything that a report shows.
import { printable } from '../../base/text/names.js';
import { formatSize } from '../../base/text/units.js';
import type { Executor } from '../../base/threads/task.js';
import type { Context } from '../../site/context.js';
import { findDevice } from '../../site/devices.js';
import { isWithin } from '../../site/grants.js';
import { caveatsOf } from '../../store/snapshot/caveats.js';
import { AGE_CLASSES, SIZE_CLASSES } from '../../store/snapshot/classes.js';
import type { Attribute } from '../../store/snapshot/columns.js';
import type { Manifest } from '../../store/snapshot/manifest.js';
import { describeLeftOut } from '../../store/snapshot/scan-report.js';
import { withAnalysis } from '../analysis.js';
import { siteQuotasOf } from '../quotas/site.js';
import { hasColumn, requireFiles, type Scope, scopeOf, tldFolders } from '../scope.js';
import { readContents } from './contents.js';
import { forecastFrom, urgency, usedBy } from './forecast.js';
import { growingFolders, growthByTld, growthOf } from './growth.js';
import { fitted, tldName } from './limits.js';
import type { Contents, Forecast, ReportData, TldLine, TrendPoint } from './model.js';
import { describeMoves, planView } from './moves.js';
import { type SortedQuotas, sortQuotas, summarizeQuotas } from './quotas.js';
import { capacityOf, coldDaysOf, isMadeUp } from './settings.js';
import type { Sizes } from './sizes.js';
import { scrubView } from './stored-copies.js';
import { timelineTask } from './timeline.js';

export interface ReportRequest {
  manifest: Manifest;
  /** Leaves out everything that concerns another tld or the device as a whole. */
  tld?: string;
  memory?: number;
  threads?: number;
  spillDir?: string;
}

const USED_COLUMNS: Attribute[] = ['size', 'kballoc', 'access', 'modify', 'uid', 'pool', 'misc'];

export async function gatherReport(context: Context, request: ReportRequest, executor: Executor): Promise<ReportData> {
  const { data } = context;
  const { manifest, tld, ...limits } = request;
  const { device, acq } = manifest;
  const scope = scopeOf(data, manifest, { tld });
  const coldDays = coldDaysOf(context);
  const { sizes, outlooks, ...timeline } = await executor.run(timelineTask, {
    data,
    manifest,
    tld,
    limits,
    site: siteQuotasOf(context.site, device),
  });
  const { contents, growers, plan, moves } = await withAnalysis({ ...limits, pulse: executor.pulse }, async (db) => {
    await requireFiles(db, scope);
    return {
      contents: await readContents(db, scope, coldDays, { ...limits, pulse: executor.pulse }),
      growers: tld === undefined ? [...growthByTld(sizes).values()] : await growingFolders(db, scope, sizes),
      plan: await planView(db, scope),
      moves: await describeMoves(db, scope),
    };
  });
  const quotas = sortQuotas(outlooks);
  const tlds = tld === undefined ? tldLines(contents, sizes, quotas) : [];
  const quotaForecasts = tld === undefined ? [...quotas.byTld.values()] : [];
  const grown = hasColumn(manifest, 'size') ? growers.filter(({ growth }) => growth > 0) : [];
  const caveats = caveatsOf(manifest);
  return {
    ...contents,
    ...timeline,
    version: 1,
    device,
    acq,
    tld: tld === undefined ? undefined : tldName(tld),
    madeAt: new Date().toISOString(),
    isMadeUp: isMadeUp(data),
    coldDays,
    isPartial: caveats.isPartial,
    notes: [...(moves ? [moves] : []), ...(tld === undefined ? caveats.notes : notesForTld(scope, sizes))].map(
      printable,
    ),
    coldWarning: caveats.coldWarnings[0],
    missing: USED_COLUMNS.filter((column) => !hasColumn(manifest, column)),
    trend: sizes.trend,
    growth: growthOf(sizes),
    forecast:
      tld === undefined
        ? forecastFrom(
            sizes.ratePoints,
            acq,
            contents.totals,
            await capacityOf(context, manifest, usedBy(contents.totals)),
          )
        : (quotas.byTld.get(tld) ?? unlimitedForecast(sizes, acq, tld)),
    firstQuota: quotaForecasts.toSorted((a, b) => urgency(a) - urgency(b))[0],
    quotas: summarizeQuotas(quotaForecasts, acq),
    otherQuotas: summarizeQuotas(quotas.others, acq),
    growers: fitted(
      grown.sort((a, b) => b.growth - a.growth),
      'growers',
    ),
    tlds: fitted(tlds, 'tlds'),
    tldCount: contents.tlds.length,
    ageLabels: AGE_CLASSES.map(({ label }) => label),
    sizeLabels: SIZE_CLASSES.map(({ label }) => label),
    plan,
    scrub: scrubView(scope, findDevice(context, device)?.path),
  };
}

/** It rests on the tld's part of the device, so it is the same in the device's report and in the tld's own. */
function unlimitedForecast({ parts }: Sizes, acq: string, tld: string): Forecast {
  const history = parts.forRate.flatMap((day) => day.get(tld) ?? []);
  return { ...forecastFrom(history, acq, parts.now.get(tld) as TrendPoint), tld: tldName(tld) };
}

function tldLines({ tlds }: Contents, sizes: Sizes, { byTld, inodeShares }: SortedQuotas): TldLine[] {
  const growth = growthByTld(sizes);
  return tlds.map(({ tld, ...amounts }) => ({
    name: tldName(tld),
    ...amounts,
    growth: growth.get(tld)?.growth ?? null,
    forecast: byTld.get(tld),
    inodeShare: inodeShares.get(tld),
  }));
}

/** The device's own notes name paths and patterns, which may be another tld's. */
function notesForTld(scope: Scope, { trend, parts }: Sizes): string[] {
  const { leftOut, excluded } = caveatsOf(scope.manifest);
  const folders = tldFolders(scope);
  const notes = describeLeftOut(leftOut.filter(({ path }) => folders.some((folder) => isWithin(path, folder))));
  if (excluded.length > 0) notes.push('The scan excluded some paths of the device by pattern.');
  const shared = (trend.at(-1)?.bytes ?? 0) - (parts.now.get(scope.tld ?? null)?.bytes ?? 0);
  if (shared > 0)
    notes.push(`${formatSize(shared)} of this tld are hard links to files that count toward the quota of another.`);
  return notes;
}
