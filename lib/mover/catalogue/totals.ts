import { type ItemState, liveCopies, stateOfItem } from './item.js';
import { CatalogueReader } from './reader.js';

type Totals = Record<ItemState, { objects: number; bytes: number }>;

/** The objects on all targets, by the state of their files. Throws if the catalogue is damaged. */
export function totalsOf(data: string): Totals {
  const none = (): Totals[ItemState] => ({ objects: 0, bytes: 0 });
  const totals = { migrated: none(), premigrated: none(), orphan: none(), unknown: none() };
  for (const item of new CatalogueReader(data, { isStrict: true }).items()) {
    const total = totals[stateOfItem(item)];
    const copies = liveCopies(item).length;
    total.objects += copies;
    total.bytes += copies * item.size;
  }
  return totals;
}
