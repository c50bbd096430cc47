import { callGpfs } from '../../site/gpfs/commands.js';
import { type GpfsRow, parseGpfsTable } from '../../site/gpfs/table.js';
import type { GpfsSettings } from '../../site/sections/gpfs.js';
import type { PoolSize } from './pools.js';

/** Asks mmdf. It gives no pools if it fails, as it does for users other than root. */
export async function gpfsPools(device: string, settings?: GpfsSettings): Promise<Map<string, PoolSize>> {
  const { stdout, failure } = await callGpfs(settings, 'mmdf', [device, '-Y']);
  const pools = new Map<string, PoolSize>();
  if (failure) return pools;
  const disks = parseGpfsTable(stdout, 'mmdf', 'nsd');
  for (const total of parseGpfsTable(stdout, 'mmdf', 'poolTotal')) {
    const own = disks.filter(({ storagePool }) => storagePool === total.poolName);
    const forData = own.filter(({ data }) => !/^no$/i.test(data ?? ''));
    // A pool's total also counts the disks that hold only metadata, which no migration can free.
    const isMixed = forData.length < own.length;
    const size = isMixed ? bytesOf(forData, 'diskSize') : bytesOf([total], 'poolSize');
    const free = bytesOf(isMixed ? forData : [total], 'freeBlocks');
    if (size >= free && size > 0) pools.set(total.poolName ?? '', { size, used: size - free, source: 'file system' });
  }
  return pools;
}

function bytesOf(rows: GpfsRow[], kbField: string): number {
  return rows.reduce((sum, row) => sum + Number(row[kbField] || Number.NaN) * 1024, 0);
}
