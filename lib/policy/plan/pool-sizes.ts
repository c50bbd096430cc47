import { existsSync, realpathSync, statfsSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import { parseSize } from '../../base/text/units.js';
import { gpfsDeviceOf, gpfsMountOf } from '../../site/gpfs/file-system.js';
import type { Site } from '../../site/schema.js';
import { gpfsPools } from './gpfs-pools.js';
import type { PoolSize, PoolSizer } from './pools.js';

/** Reads the values of repeated `--pool-size NAME=SIZE` flags. */
export function parsePoolSizes(flags: readonly string[] = []): Record<string, number> {
  return Object.fromEntries(
    flags.map((flag) => {
      const [, name, size] = /^(.+)=([^=]+)$/.exec(flag) ?? [];
      if (name && size && parseSize(size) > 0) return [name, parseSize(size)];
      throw new InputError(
        `--pool-size ${flag} does not give a pool and its size. Write it like --pool-size system=500T.`,
      );
    }),
  );
}

/** A directory, with its name if it is a device. */
interface Place {
  path: string;
  name?: string;
}

/** A size that the caller gives wins over the site file, which wins over the live file system. */
export function poolSizer(site: Site, place: Place | undefined, given: Record<string, number> = {}): PoolSizer {
  return async (occupied) => {
    const stated = new Map<string, PoolSize>([
      ...Object.entries(site.pools ?? {}).map(([name, pool]): [string, PoolSize] => [
        name,
        { ...pool, source: 'site file' },
      ]),
      ...Object.entries(given).map(([name, size]): [string, PoolSize] => [name, { size, source: 'option' }]),
    ]);
    const isLiveNeeded = place !== undefined && existsSync(place.path) && !occupied.every((name) => stated.has(name));
    return isLiveNeeded ? new Map([...(await livePools(site, place, occupied)), ...stated]) : stated;
  };
}

/** The file system's own figures are current. The site file's `used` knows nothing of what was freed since the snapshot. */
export function lessFreed(sizer: PoolSizer, freedKb: Map<string, number>): PoolSizer {
  return async (occupied) => {
    const sizes = await sizer(occupied);
    for (const [name, pool] of sizes) {
      if (pool.source !== 'site file' || pool.used === undefined) continue;
      sizes.set(name, { ...pool, used: Math.max(pool.used - 1024 * (freedKb.get(name) ?? 0), 0) });
    }
    return sizes;
  };
}

async function livePools(site: Site, place: Place, occupied: string[]): Promise<Map<string, PoolSize>> {
  const path = realpathSync(place.path);
  const mounted = gpfsMountOf(path)?.source.replace(/^\/dev\//, '');
  const device = place.name === undefined ? mounted : gpfsDeviceOf(site, { name: place.name, path });
  const pools = device ? await gpfsPools(device, site.gpfs) : new Map<string, PoolSize>();
  // statfs on GPFS adds up all pools, including those that hold only metadata.
  if (pools.size > 0 || mounted) return pools;
  const [name] = occupied;
  const { bsize, blocks, bfree, bavail } = statfsSync(path);
  if (name === undefined || occupied.length > 1 || blocks === 0) return new Map();
  // As df does, this leaves out the blocks that are kept for root.
  return new Map([
    [name, { size: (blocks - bfree + bavail) * bsize, used: (blocks - bfree) * bsize, source: 'file system' }],
  ]);
}
