import type { LineParser } from '../../inventory/listing/entry.js';
import type { Escaping } from '../../inventory/listing/escaping.js';
import { keyedParser } from '../../inventory/listing/keyed.js';
import { internalRecordParser, type RecordPaths } from './internal-records.js';
import type { Layout } from './layout.js';
import { shownParser } from './shown-parser.js';

/** The SHOW text is `key=value` pairs, or whatever a policy's SHOW clauses say. */
export type TextDialect =
  { kind: 'keyed'; escaping: Escaping } | { kind: 'shown'; escaping: Escaping; layouts: Layout[] };

/** How to read a listing's lines. It is plain JSON, as it travels to the converting threads. */
export type Dialect = TextDialect | { kind: 'records'; escaping: 'backslash'; show: TextDialect; paths: RecordPaths };

export function parserFor(dialect: Dialect): LineParser {
  if (dialect.kind === 'records') return internalRecordParser(parserFor(dialect.show), dialect.paths);
  return dialect.kind === 'keyed' ? keyedParser(dialect.escaping) : shownParser(dialect.layouts, dialect.escaping);
}
