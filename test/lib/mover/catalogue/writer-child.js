// Usage: node writer-child.js DATA FIRST. Adds items and folds without end, and prints each number once it is added.
import { writeSync } from 'node:fs';
import { Catalogue } from '../../../../dist/lib/mover/catalogue/catalogue.js';
import { itemAt } from './items.js';

const catalogue = new Catalogue(process.argv[2], { isStrict: true });
for (let at = Number(process.argv[3]); ; at++) {
  catalogue.add(itemAt(at));
  writeSync(1, `${at}\n`);
  if (at % 10 === 0) await catalogue.compact();
}
