// Reads the output of `mmrepquota -Y` and `mmlsfileset -Y`. A line that cannot be read fails the whole, since the
// quota that it holds might be the one that is full.
import { InputError } from '../../base/errors.js';
import { nameToText, printable } from '../../base/text/names.js';
import type { Allowance, Quota } from '../../store/quotas/reading.js';

/** A command's output, and what to call it in an error. */
export interface Output {
  name: string;
  text: string;
}

export interface QuotaRow extends Pick<Quota, 'kind' | 'id' | 'name' | 'fileset' | 'kib' | 'inodes'> {
  fileSystem: string;
  filesetId?: string;
}

export interface FilesetRow {
  fileSystem: string;
  id: number;
  name: string;
  /** Absent if it is not linked. */
  junction?: string;
  /** The same for an independent fileset and those that depend on it. */
  inodeSpace?: string;
  /** Of an independent fileset. */
  maxInodes?: number;
}

const KINDS: Map<string, Quota['kind']> = new Map([
  ['USR', 'user'],
  ['GRP', 'group'],
  ['FILESET', 'fileset'],
]);

export function hasTable({ text }: Output, command: string): boolean {
  return new RegExp(`${command}::HEADER:`, 'i').test(text);
}

export function parseQuotas(output: Output): QuotaRow[] {
  return readTable(output, 'mmrepquota', (line) => {
    const kind = KINDS.get(line.text('quotaType').toUpperCase()) ?? line.refuse('quotaType', 'USR, GRP or FILESET');
    const name = line.text('name');
    const id = line.number('id');
    return {
      fileSystem: line.text('filesystemName'),
      kind,
      id,
      name,
      fileset: kind === 'fileset' ? name : (line.optional('filesetname') ?? line.optional('fid')),
      filesetId: kind === 'fileset' ? String(id) : line.optional('fid'),
      kib: allowanceOf(line, 'block'),
      inodes: allowanceOf(line, 'files'),
    };
  });
}

function allowanceOf(line: Line, prefix: 'block' | 'files'): Allowance {
  const grace = line.optional(`${prefix}Grace`)?.toLowerCase();
  return {
    used: line.number(`${prefix}Usage`, true),
    soft: line.number(`${prefix}Quota`) || undefined,
    hard: line.number(`${prefix}Limit`) || undefined,
    inDoubt: (line.optional(`${prefix}InDoubt`) && line.number(`${prefix}InDoubt`, true)) || undefined,
    grace: grace === 'none' ? undefined : grace,
  };
}

export function parseFilesets(output: Output): FilesetRow[] {
  return readTable(output, 'mmlsfileset', (line) => {
    const isLinked = line.text('status').toLowerCase() === 'linked';
    const path = line.text('path');
    if (isLinked && !path.startsWith('/')) line.refuse('path', 'an absolute path');
    const hasMax = line.optional('isInodeSpaceOwner') !== '0' && line.optional('maxInodes');
    return {
      fileSystem: line.text('filesystemName'),
      id: line.number('id'),
      name: line.text('filesetName'),
      junction: isLinked ? path.replace(/(.)\/+$/s, '$1') : undefined,
      inodeSpace: line.optional('inodeSpace'),
      maxInodes: (hasMax && line.number('maxInodes')) || undefined,
    };
  });
}

function readTable<Row>(output: Output, command: string, toRow: (line: Line) => Row): Row[] {
  if (!hasTable(output, command))
    throw new InputError(`${output.name} has no header line of \`${command} -Y\`. Save the output with -Y.`);
  // GPFS sometimes leaves out the newline between two rows.
  const rowStart = new RegExp(`(?=${command}::(?:HEADER|\\d+):)`, 'i');
  const rows: Row[] = [];
  let columns: Map<string, number> | undefined;
  let width = 0;
  const lines = output.text.split('\n');
  for (const [at, text] of lines.entries()) {
    const where = `${output.name}:${at + 1}`;
    for (const part of text.split(rowStart).map((each) => each.trim())) {
      const start = part.slice(0, command.length + 2).toLowerCase();
      // Output that was saved with its errors may lack any number of rows.
      if (start === `${command}: ` && /\bfailed\b/i.test(part)) throw new InputError(`${where}: ${command} failed.`);
      if (part === '' || !`${command}::`.startsWith(start)) continue;
      const fields = part.split(':');
      if (fields[2]?.toUpperCase() === 'HEADER') {
        columns = new Map(fields.map((name, index) => [name.trim().toLowerCase(), index]));
        width = fields.findLastIndex(Boolean) + 1;
        continue;
      }
      if (!columns) throw new InputError(`${where}: a row comes before the header line.`);
      checkWidth(where, fields, width, at === lines.length - 1);
      rows.push(toRow(new Line(where, columns, fields)));
    }
  }
  return rows;
}

/** Each value ends with a colon. Some releases leave a row's last values out, so a short row is cut only if it lacks its end. */
function checkWidth(where: string, fields: string[], width: number, lacksNewline: boolean): void {
  if (fields.slice(width).some(Boolean)) throw new InputError(`${where}: the line has more fields than the header.`);
  if (lacksNewline ? fields.length <= width : fields.length < width && fields.at(-1) !== '')
    throw new InputError(`${where}: the line is cut short.`);
}

class Line {
  constructor(
    private readonly where: string,
    private readonly columns: Map<string, number>,
    private readonly fields: string[],
  ) {}

  /** Undefined for GPFS's ways of saying nothing. */
  optional(name: string): string | undefined {
    const value = this.valueOf(name);
    return value === '' || value === '-' ? undefined : value;
  }

  text(name: string): string {
    if (!this.columns.has(name.toLowerCase())) throw new InputError(`${this.where}: the header has no ${name}.`);
    return this.valueOf(name) || this.refuse(name, 'a value');
  }

  number(name: string, isSigned: boolean = false): number {
    const text = this.text(name);
    return (isSigned ? /^-?\d{1,20}$/ : /^\d{1,20}$/).test(text) ? Number(text) : this.refuse(name, 'a whole number');
  }

  refuse(name: string, wanted: string): never {
    const found = printable((this.valueOf(name) ?? '').slice(0, 40));
    throw new InputError(`${this.where}: ${name} is "${found}", where ${wanted} is needed.`);
  }

  /** Bytes that are not UTF-8 stay as `%XX`, as they do in a tld's name. */
  private valueOf(name: string): string | undefined {
    const value = this.fields[this.columns.get(name.toLowerCase()) ?? -1]?.trim();
    return value?.replace(/(?:%[0-9a-f]{2})+/gi, (run) => nameToText(Buffer.from(run.replaceAll('%', ''), 'hex')));
  }
}
