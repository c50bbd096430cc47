import { InputError } from '../../base/errors.js';
import { printable } from '../../base/text/names.js';
import { showStrayBytes } from '../../base/text/stray-bytes.js';

/** A policy file, or one that it includes. */
export interface Source {
  file: string;
  text: string;
  includeDepth: number;
}

/** Where the author wrote something. `via` is the use of the macro that brought it into a rule. */
export interface Place {
  source: Source;
  offset: number;
  via?: { macro: string; source: Source; offset: number };
  /** It is what one of m4's own macros made of text that was meant as SQL. */
  isMangled?: boolean;
}

export interface Position {
  file: string;
  line: number;
  column: number;
}

export interface Diagnostic extends Position {
  severity: 'error' | 'warning';
  /** Names the kind of finding, for programs. */
  code: string;
  message: string;
  suggestion: string;
  sourceLine: string;
  usedAt?: Position & { macro: string };
}

/** A diagnostic whose line and column are not worked out yet. */
export interface Finding {
  at: Place;
  code: string;
  message: string;
  suggestion: string;
}

/** One or more errors in a policy, each with its place. */
export class PolicyError extends InputError {
  constructor(readonly diagnostics: Diagnostic[]) {
    super(diagnostics.map((each) => describe(each, '')).join('\n'));
  }
}

export function fail(at: Place, message: string, suggestion: string, code: string = 'invalid'): never {
  throw new PolicyError([locate({ at, code, message, suggestion }, 'error')]);
}

export function positionOf({ source, offset }: Place): Position {
  const before = source.text.slice(0, offset);
  const lineStart = before.lastIndexOf('\n') + 1;
  return { file: source.file, line: before.split('\n').length, column: [...before.slice(lineStart)].length + 1 };
}

export function locate({ at, ...finding }: Finding, severity: Diagnostic['severity']): Diagnostic {
  const position = positionOf(at);
  const sourceLine = showStrayBytes(at.source.text.split('\n', position.line).at(-1) ?? '');
  const message = showStrayBytes(finding.message);
  const usedAt = at.via && { macro: at.via.macro, ...positionOf(at.via) };
  return { severity, ...position, ...finding, message, sourceLine, ...(usedAt && { usedAt }) };
}

export function formatDiagnostic(diagnostic: Diagnostic): string {
  return describe(diagnostic, `${diagnostic.severity}: `);
}

const SHOWN_COLUMNS = 100;

function describe(diagnostic: Diagnostic, label: string): string {
  const { file, line, column, message, suggestion, usedAt } = diagnostic;
  const chars = [...diagnostic.sourceLine.replaceAll('\t', ' ')];
  const start = Math.max(0, column - SHOWN_COLUMNS);
  const shown = (end: number): string => printable(chars.slice(start, end).join(''));
  return [
    `${file}:${line}:${column}: ${label}${printable(message)}`,
    `  ${line} | ${shown(column + SHOWN_COLUMNS)}`,
    `  ${' '.repeat(String(line).length)} | ${' '.repeat([...shown(column - 1)].length)}^`,
    ...(usedAt ? [`  In the macro ${usedAt.macro}, used at ${usedAt.file}:${usedAt.line}:${usedAt.column}.`] : []),
    `  ${printable(suggestion)}`,
  ].join('\n');
}

/** Shortens the author's text for a message. */
export function excerpt(text: string): string {
  return text.length > 60 ? `${text.slice(0, 57)}...` : text;
}
