import { existsSync, readFileSync, realpathSync, statfsSync } from 'node:fs';
import { InputError, unlessMissing } from '../../base/errors.js';
import { parseSize } from '../../base/text/units.js';
import type { Site } from '../../site/schema.js';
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

/** A size that the caller gives wins over the site file, which wins over the live file system at `path`. */
export function poolSizer(site: Site, path: string | undefined, given: Record<string, number> = {}): PoolSizer {
  return async (occupied) => {
    const stated = new Map<string, PoolSize>([
      ...Object.entries(site.pools ?? {}).map(([name, pool]): [string, PoolSize] => [
        name,
        { ...pool, source: 'site file' },
      ]),
      ...Object.entries(given).map(([name, size]): [string, PoolSize] => [name, { size, source: 'option' }]),
    ]);
    const isLiveNeeded = path !== undefined && existsSync(path) && !occupied.every((name) => stated.has(name));
    return isLiveNeeded ? new Map([...(await livePools(path, occupied)), ...stated]) : stated;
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

async function livePools(path: string, occupied: string[]): Promise<Map<string, PoolSize>> {
  const device = gpfsDevice(realpathSync(path), unlessMissing(() => readFileSync('/proc/self/mounts', 'utf8')) ?? '');
  // statfs on GPFS adds up all pools, including those that hold only metadata.
  if (device !== undefined) return gpfsPools(device);
  const [name] = occupied;
  const { bsize, blocks, bfree, bavail } = statfsSync(path);
  if (name === undefined || occupied.length > 1 || blocks === 0) return new Map();
  // As df does, this leaves out the blocks that are kept for root.
  return new Map([
    [name, { size: (blocks - bfree + bavail) * bsize, used: (blocks - bfree) * bsize, source: 'file system' }],
  ]);
}

/** The GPFS device that holds `path`, given the table of mounts. */
export function gpfsDevice(path: string, mounts: string): string | undefined {
  let best = { source: '', point: '', type: '' };
  for (const line of mounts.split('\n')) {
    const [source = '', escaped = '', type = ''] = line.split(' ');
    const point = escaped.replace(/\\([0-7]{3})/g, (_, octal: string) =>
      String.fromCharCode(Number.parseInt(octal, 8)),
    );
    const holdsPath = point === '/' || `${path}/`.startsWith(`${point}/`);
    if (holdsPath && point.length >= best.point.length) best = { source, point, type };
  }
  return best.type === 'gpfs' ? best.source.replace(/^\/dev\//, '') : undefined;
}

/** Asks mmdf. It gives no pools if it fails, as it does for users other than root. */
export async function gpfsPools(device: string): Promise<Map<string, PoolSize>> {
  const { execa } = await import('execa');
  const env = { PATH: `${process.env.PATH}:/usr/lpp/mmfs/bin` };
  const { stdout, failed } = await execa('mmdf', [device, '-Y'], {
    env,
    reject: false,
    stdin: 'ignore',
    timeout: 120_000,
  });
  const lines = failed ? [] : stdout.split('\n').filter((line) => line.startsWith('mmdf:poolTotal:'));
  const [header = [], ...rows] = lines.map((line) => line.split(':'));
  const pools = new Map<string, PoolSize>();
  for (const row of rows) {
    const [name = '', sizeKb, freeKb] = ['poolName', 'poolSize', 'freeBlocks'].map((key) => row[header.indexOf(key)]);
    const size = Number(sizeKb) * 1024;
    const free = Number(freeKb) * 1024;
    if (size >= free && size > 0) pools.set(name, { size, used: size - free, source: 'file system' });
  }
  return pools;
}
