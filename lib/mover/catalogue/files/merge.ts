import { type Item, mergeItems } from '../item.js';
import { encodeItem } from './lines.js';
import type { Row } from './segment.js';

export function* sortedRows(items: Item[]): Generator<Row> {
  const sorted = items.toSorted((a, b) => (a.uuid < b.uuid ? -1 : Number(a.uuid > b.uuid)));
  for (const item of sorted) yield { item, line: encodeItem(item) };
}

interface Cursor {
  row: Row;
  rest: Iterator<Row>;
}

/** Joins sources that are sorted by UUID into one, with one row for each UUID. */
export function* mergeRows(sources: Iterable<Row>[]): Generator<Row> {
  /** In descending order, so that the next row is the last. */
  const cursors: Cursor[] = [];
  const advance = (rest: Iterator<Row>): void => {
    const next = rest.next();
    if (!next.done) cursors.splice(placeFor(cursors, next.value.item.uuid), 0, { row: next.value, rest });
  };
  for (const source of sources) advance(source[Symbol.iterator]());

  while (cursors.length > 0) {
    const { row, rest } = cursors.pop() as Cursor;
    const pieces = [row.item];
    advance(rest);
    while (cursors.at(-1)?.row.item.uuid === row.item.uuid) {
      const same = cursors.pop() as Cursor;
      pieces.push(same.row.item);
      advance(same.rest);
    }
    const item = mergeItems(pieces);
    yield pieces.length === 1 ? row : { item, line: encodeItem(item) };
  }
}

function placeFor(cursors: Cursor[], uuid: string): number {
  let low = 0;
  let high = cursors.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((cursors[middle] as Cursor).row.item.uuid >= uuid) low = middle + 1;
    else high = middle;
  }
  return low;
}
