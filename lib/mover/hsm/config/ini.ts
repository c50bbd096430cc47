import { statSync } from 'node:fs';
import { describeError } from '../../../base/errors.js';
import { hasStrayByte, showStrayBytes } from '../../../base/text/stray-bytes.js';
import { readTextWithStrayBytes } from '../../../base/text/text-file.js';

export interface Place {
  file: string;
  line?: number;
}

/** A message never quotes a secret, nor a line that could not be understood and so might be one. */
export interface Problem extends Place {
  severity: 'error' | 'warning';
  message: string;
}

export class Problems {
  readonly list: Problem[] = [];

  error({ file, line }: Place, message: string): undefined {
    this.list.push({ file, line, severity: 'error', message: showStrayBytes(message) });
  }

  warn({ file, line }: Place, message: string): undefined {
    this.list.push({ file, line, severity: 'warning', message: showStrayBytes(message) });
  }
}

export function formatProblem({ file, line, severity, message }: Problem): string {
  return `${file}${line ? `:${line}` : ''}: ${severity}: ${message}`;
}

export interface Entry extends Place {
  keyword: string;
  value: string;
}

export interface Section extends Place {
  /** The first word of the header, in lower case. */
  kind: string;
  name: string;
  entries: Entry[];
}

export const NOT_UTF8 = 'holds a byte that is not UTF-8, which only a comment may. Save the file as UTF-8.';
const BYTE_IN_REGEX = ' To match such a byte in a name, write it as \\xE9 or the like.';

/** Reads a file that `from` refers to, reporting there if it cannot. The text may hold stray bytes. */
export function readReferenced(file: string, from: Place, problems: Problems): string | undefined {
  try {
    if (statSync(file).isDirectory()) return problems.error(from, `${file} is a directory, and a file is needed.`);
    return readTextWithStrayBytes(file);
  } catch (error) {
    return problems.error(from, describeError(error));
  }
}

export function parseIni(file: string, text: string, problems: Problems): Section[] {
  const sections: Section[] = [];
  const lines = text.split('\n');
  for (let at = 0; at < lines.length; at++) {
    const place = { file, line: at + 1 };
    const line = (lines[at] ?? '').trim();
    if (line === '' || line.startsWith(';') || line.startsWith('#')) continue;
    const header = /^\[\s*(\w+)(?:\s([^\]]*))?\]\s*(?:[;#].*)?$/.exec(line);
    const [, keyword, rest = ''] = /^([A-Za-z][A-Za-z\d]{0,33})\s*[=:](.*)$/s.exec(line) ?? [];
    if (header) {
      if (hasStrayByte(header[2] ?? '')) problems.error(place, `This section's name ${NOT_UTF8}`);
      sections.push({ ...place, kind: (header[1] ?? '').toLowerCase(), name: (header[2] ?? '').trim(), entries: [] });
    } else if (keyword === undefined) {
      const cause = hasStrayByte(line) ? NOT_UTF8 : 'is not a [section], a Keyword=value pair or a ; comment.';
      problems.error(place, `This line ${cause}`);
    } else {
      const isJson = keyword.toLowerCase() === 'credentialsjson';
      const value = isJson ? takeJson([rest, ...lines.slice(at + 1)].join('\n')) : plainValue(rest);
      if (value === undefined) {
        problems.error(place, 'CredentialsJSON must be a JSON object, from its { to its }.');
        break;
      }
      if (hasStrayByte(value)) {
        problems.error(place, `${keyword} ${NOT_UTF8}${/regex$/i.test(keyword) ? BYTE_IN_REGEX : ''}`);
      }
      if (isJson) at += value.split('\n').length - 1;
      const section = sections.at(-1);
      if (section) section.entries.push({ ...place, keyword, value });
      else problems.error(place, `${keyword} comes before any section. Put a header such as [General] above it.`);
    }
  }
  return sections;
}

/** A `;` or a lone `#` starts a comment only after a space, so that regular expressions and keys may hold one. */
function plainValue(text: string): string {
  const quoted = /^\s*(["'])(.*?)\1\s*(?:[;#].*)?$/s.exec(text);
  return quoted ? (quoted[2] ?? '') : text.replace(/\s(;|#\s).*$/s, '').trim();
}

/** The text up to the brace that closes the first one, less any quote before it. */
function takeJson(text: string): string | undefined {
  const opening = /^(\s*)["']?(\s*\{)/.exec(text);
  if (!opening) return undefined;
  const json = `${opening[1]}${opening[2]}${text.slice(opening[0].length)}`;
  let depth = 0;
  let inString = false;
  for (let at = 0; at < json.length; at++) {
    if (inString && json[at] === '\\') at++;
    else if (json[at] === '"') inString = !inString;
    else if (!inString && json[at] === '{') depth++;
    else if (!inString && json[at] === '}' && --depth === 0) return json.slice(0, at + 1);
  }
  return undefined;
}
