// The output of GPFS's commands under `-Y`: `command:section:HEADER:...` names the fields of the lines that follow.

/** Values by their header's names. A line that is cut short lacks its last ones. */
export type GpfsRow = Record<string, string | undefined>;

/** The rows of one section, which most commands leave unnamed. Lines of any other kind are passed over. */
export function parseGpfsTable(text: string, command: string, section: string = ''): GpfsRow[] {
  const rows: GpfsRow[] = [];
  let names: string[] | undefined;
  for (const line of text.split(/\r?\n/)) {
    if (!line.startsWith(`${command}:${section}:`)) continue;
    const fields = line.trimEnd().split(':');
    if (fields[2] === 'HEADER') names = fields;
    else if (names) rows.push(toRow(names, fields));
  }
  return rows;
}

function toRow(names: string[], fields: string[]): GpfsRow {
  const row: GpfsRow = {};
  for (let at = 3; at < Math.min(names.length, fields.length); at++) {
    const name = names[at];
    if (name && name !== 'reserved') row[name] = decodeValue(fields[at] as string);
  }
  return row;
}

function decodeValue(value: string): string {
  return value.replace(/(?:%[0-9A-Fa-f]{2})+/g, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());
}
