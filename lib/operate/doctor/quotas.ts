// Whether the quotas that the site file asks for could be read. GPFS itself is not asked, since that can take minutes.
import { printable } from '../../base/text/names.js';
import { counted } from '../../base/text/units.js';
import { readSaved } from '../../pipeline/quotas/sources.js';
import { parseFilesets, parseQuotas } from '../../pipeline/quotas/tables.js';
import type { Context } from '../../site/context.js';
import { describeMissing, findGpfsProgram } from '../../site/gpfs/commands.js';
import { type Finding, failureOf, ok, warn } from './check.js';

export function checkQuotas({ site }: Context): Finding[] {
  return Object.entries(site.devices).flatMap(([device, { quota_file, fileset_file, read_quotas }]) => {
    if (read_quotas === false) return [];
    const findings: Finding[] = [];
    if (quota_file) findings.push(checkSaved(quota_file, parseQuotas, 'quota'));
    if (fileset_file) findings.push(checkSaved(fileset_file, parseFilesets, 'fileset'));
    if (read_quotas && !quota_file && !findGpfsProgram(site.gpfs, 'mmrepquota')) {
      const fix = `${describeMissing(site.gpfs, 'mmrepquota')}, or save its output as devices.${device}.quota_file.`;
      findings.push(warn(`This host cannot read the quotas of ${device}.`, fix));
    }
    return findings;
  });
}

function checkSaved(path: string, parse: typeof parseQuotas | typeof parseFilesets, noun: string): Finding {
  try {
    return ok(`${printable(path)} has ${counted(parse(readSaved(path)).length, noun)}.`);
  } catch (error) {
    // A run makes its snapshot all the same.
    return { ...failureOf(error), status: 'warn' };
  }
}
