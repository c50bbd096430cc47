import { openScratchDatabase } from '../../base/scratch-database.js';
import { type Item, liveCopies } from './item.js';
import type { CatalogueReader } from './reader.js';

/** When the least recently checked of an item's copies passed a check. 0 if one never has, or has failed since. */
export function lastCheckOf(item: Item, check: 'checked' | 'verified'): number {
  const times = liveCopies(item).map((copy) => (copy.missing || copy.corrupt ? 0 : (copy[check] ?? 0)));
  return times.length > 0 ? Math.min(...times) : 0;
}

/** The wanted items, oldest check first, each as it is when its turn comes. The order is sorted on disk. */
export function* oldestCheckFirst(
  catalogue: CatalogueReader,
  check: 'checked' | 'verified',
  isWanted: (item: Item) => boolean = (): boolean => true,
): Generator<Item> {
  const database = openScratchDatabase();
  try {
    database.exec('CREATE TEMP TABLE due (checked REAL, uuid TEXT); BEGIN');
    const insert = database.prepare('INSERT INTO due VALUES (?, ?)');
    for (const item of catalogue.items()) if (isWanted(item)) insert.run(lastCheckOf(item, check), item.uuid);
    const rows = database.prepare('SELECT uuid FROM due ORDER BY checked, uuid').iterate();
    for (const { uuid } of rows as Iterable<{ uuid: string }>) {
      const item = catalogue.byUuid(uuid);
      if (item) yield item;
    }
  } finally {
    database.close();
  }
}
