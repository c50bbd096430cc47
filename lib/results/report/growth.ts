// What grew, and by how much, since the baseline.
import type { DuckDBConnection } from '@duckdb/node-api';
import { printable } from '../../base/text/names.js';
import { collect } from '../analysis.js';
import { diskUsage } from '../du.js';
import { hasColumn, type Scope, scopeOf } from '../scope.js';
import { tldName } from './limits.js';
import type { Grower, Growth, TrendPoint } from './model.js';
import type { Sizes } from './sizes.js';

function change(before?: TrendPoint, now?: TrendPoint): Omit<Grower, 'name'> | undefined {
  if (!before || !now || before.bytes === null || now.bytes === null || before.basis === 'rows') return undefined;
  return { before: before.bytes, growth: now.bytes - before.bytes };
}

export function growthOf({ baseline, trend }: Sizes): Growth | undefined {
  const before = baseline?.point;
  const now = trend.at(-1);
  const found = change(before, now);
  if (!found || !before || !now) return undefined;
  return { since: before.day, before: found.before, bytes: found.growth, caveat: caveatOf(before, now) };
}

function caveatOf(before: TrendPoint, now: TrendPoint): string | undefined {
  if (before.series !== now.series) return 'The two scans left out different paths';
  if (before.isPartial || now.isPartial) return 'A scan missed files, so this may be off';
  return before.basis === 'estimate' ? 'Estimated from a pruned day' : undefined;
}

export function growthByTld({ parts }: Sizes): Map<string | null, Grower> {
  const growers = new Map<string | null, Grower>();
  for (const [tld, now] of parts.now) {
    const found = change(parts.before?.get(tld), now);
    if (found) growers.set(tld, { name: tldName(tld), ...found });
  }
  return growers;
}

/** The directories just below a tld. This takes the baseline's rows, so there are none once it is pruned. */
export async function growingFolders(db: DuckDBConnection, scope: Scope, { baseline }: Sizes): Promise<Grower[]> {
  if (!baseline || baseline.day.isPruned || !hasColumn(baseline.day, 'size')) return [];
  const [top, ...now] = await collect(diskUsage(db, scope, { by: 'directory', depth: 1 }));
  const path = String(top?.directory);
  const earlier = await collect(
    diskUsage(db, scopeOf(scope.data, baseline.day, { tld: scope.tld, path }), { by: 'directory', depth: 1 }),
  );
  const sizes = new Map(earlier.map(({ directory, bytes }) => [directory, Number(bytes)]));
  return now.map(({ directory, bytes }) => {
    const before = sizes.get(directory) ?? 0;
    return { name: printable(String(directory).replace(/.*\//s, '')), before, growth: Number(bytes) - before };
  });
}
