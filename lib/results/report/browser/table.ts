import { formatCount } from '../../../base/text/units.js';
import { button, element, emptyNote, filterBox, type Panel, panel } from './dom.js';

export interface Column<Row> {
  title: string;
  /** What the column sorts by. A column in which every value is null is left out. */
  value(row: Row): number | null;
  show(value: number, row: Row): string | Node;
  /** A phone has no room for it. */
  isMinor?: boolean;
  /** The first click sorts from low to high. */
  isAscending?: boolean;
}

export interface Table<Row> {
  nameTitle: string;
  columns: Column<Row>[];
  /** In the order of the first column of numbers. */
  rows: Row[];
  empty: string;
  pageRows?: number;
}

const byName = new Intl.Collator(undefined, { numeric: true }).compare;

/** A panel with a table that sorts by any column and filters by name. */
export function tablePanel<Row extends { name: string }>(about: Panel, table: Table<Row>): HTMLElement {
  const { rows, nameTitle, pageRows = 8 } = table;
  if (rows.length === 0) return panel(about, emptyNote(table.empty));
  const columns = table.columns.filter((column) => rows.some((row) => column.value(row) !== null));
  const state = {
    column: columns[0] as Column<Row> | undefined,
    sign: -1,
    limit: pageRows,
    matches: (_: string): boolean => true,
  };
  const [body, foot] = [element('tbody'), element('p', { class: 'more' })];
  const headers = [undefined, ...columns].map((column) => {
    const sort = (): void => {
      state.sign = state.column === column ? -state.sign : !column || column.isAscending ? 1 : -1;
      state.column = column;
      render();
    };
    return {
      column,
      cell: element('th', { scope: 'col', class: classOf(column) }, button({}, sort, column?.title ?? nameTitle)),
    };
  });
  const more = (): void => {
    state.limit = Math.max(50, state.limit * 4);
    render();
  };
  function render(): void {
    const found = rows.filter((row) => state.matches(row.name)).sort(comparing(state.column, state.sign));
    for (const { column, cell } of headers)
      cell.setAttribute('aria-sort', column !== state.column ? 'none' : state.sign > 0 ? 'ascending' : 'descending');
    body.replaceChildren(...found.slice(0, state.limit).map((row) => line(row, columns)));
    const rest =
      found.length > state.limit
        ? [`${formatCount(state.limit)} of ${formatCount(found.length)}`, button({}, more, 'Show more')]
        : [];
    foot.replaceChildren(...(found.length === 0 ? ['No name matches.'] : rest));
  }
  const tools = filterBox(`Filter ${about.title}`, (matches) => {
    state.matches = matches;
    render();
  });
  render();
  const head = element('thead', {}, element('tr', {}, ...headers.map(({ cell }) => cell)));
  return panel({ ...about, tools }, element('div', { class: 'scroll' }, element('table', {}, head, body)), foot);
}

function classOf<Row>(column?: Column<Row>): string {
  return column ? `number${column.isMinor ? ' minor' : ''}` : 'name';
}

/** Rows without a value come last in either direction. */
function comparing<Row extends { name: string }>(
  column: Column<Row> | undefined,
  sign: number,
): (a: Row, b: Row) => number {
  return (a, b) => {
    if (!column) return sign * byName(a.name, b.name);
    const [first, second] = [column.value(a), column.value(b)];
    return first === null || second === null
      ? Number(first === null) - Number(second === null)
      : sign * (first - second);
  };
}

function line<Row extends { name: string }>(row: Row, columns: Column<Row>[]): HTMLElement {
  const cells = columns.map((column) => {
    const value = column.value(row);
    return element('td', { class: classOf(column) }, value === null ? '–' : column.show(value, row));
  });
  return element('tr', {}, element('td', { class: 'name' }, row.name), ...cells);
}
