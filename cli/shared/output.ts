import { printable, printableLines } from '../../lib/base/text/names.js';

export function print(text: string): void {
  process.stdout.write(`${printableLines(text)}\n`);
}

/** Progress, warnings and errors. */
export function note(text: string): void {
  process.stderr.write(`${printableLines(text)}\n`);
}

/** JSON in which a `bigint` is an exact number. */
export function toJson(value: unknown): string {
  const mark = `bigint-${Math.random()}:`;
  const text = JSON.stringify(value, (_, item: unknown) => (typeof item === 'bigint' ? mark + item : item), 2);
  return (
    text
      .replace(new RegExp(`"${mark}(-?\\d+)"`, 'g'), '$1')
      // JSON allows these raw, but terminals act on them.
      .replace(/[\u007f-\u009f\p{Bidi_Control}]/gu, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)
  );
}

export function printJson(value: unknown): void {
  process.stdout.write(`${toJson(value)}\n`);
}

export interface TableColumn<Row> {
  title: string;
  cell(row: Row): string;
  align?: 'left' | 'right';
}

export async function printTable<Row>(columns: TableColumn<Row>[], rows: Row[]): Promise<void> {
  const lines = [
    columns.map((column) => column.title),
    ...rows.map((row) => columns.map((column) => column.cell(row))),
  ].map((cells) => cells.map(printable));
  const isAscii = lines.every((cells) => cells.every((cell) => /^[ -~]*$/.test(cell)));
  const widthOf = isAscii ? (cell: string): number => cell.length : (await import('string-width')).default;
  const widths = columns.map((_, at) => lines.reduce((widest, cells) => Math.max(widest, widthOf(cells[at] ?? '')), 0));
  const pad = (cell: string, at: number): string => {
    const gap = ' '.repeat((widths[at] ?? 0) - widthOf(cell));
    return columns[at]?.align === 'right' ? gap + cell : cell + gap;
  };
  print(lines.map((cells) => cells.map(pad).join('  ').trimEnd()).join('\n'));
}
