import { printableLines } from '../../../lib/base/text/names.js';

/** One record of RFC 4180. Null is an empty field. */
export function csvLine(cells: unknown[]): string {
  return `${cells.map(csvField).join(',')}\n`;
}

function csvField(value: unknown): string {
  if (typeof value !== 'string') return String(value ?? '');
  // A spreadsheet would run text that starts like a formula, and a terminal would obey control characters.
  const text = printableLines(value).replace(/^(?=\s*[=+\-@＝＋－＠])/, "'");
  // Some spreadsheets split on semicolons.
  return /[",;\n]|^\s|\s$|^$/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
