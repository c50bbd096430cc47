import { lstatSync, statSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Command } from 'commander';
import { InputError, unlessMissing } from '../../lib/base/errors.js';
import { writeAtomically } from '../../lib/base/files.js';
import { formatCount } from '../../lib/base/text/units.js';
import { inlineExecutor } from '../../lib/base/threads/task.js';
import { gatherReport } from '../../lib/results/report/gather.js';
import { headlines } from '../../lib/results/report/headline.js';
import type { Quotas, ReportData } from '../../lib/results/report/model.js';
import { newestReportPath } from '../../lib/results/report/newest.js';
import { alarmsOf } from '../../lib/results/report/notices.js';
import { renderPage } from '../../lib/results/report/page.js';
import { otherQuotaSentence, quotaLines, quotaSentence, unnamedQuotas } from '../../lib/results/report/quotas.js';
import { storeReport } from '../../lib/results/report/write.js';
import { loadContext } from '../../lib/site/context.js';
import { movedSince } from '../../lib/tiering/moved-since.js';
import { note, print, printJson } from '../shared/output.js';
import { addChoiceFlags, type ChoiceFlags, choosePlace } from './parts/choose.js';
import { warnOfQuotas } from './parts/quotas.js';
import { write } from './parts/rows.js';
import { nameOf, warnAbout } from './parts/source.js';

interface Flags extends ChoiceFlags {
  tld?: string;
  out?: string;
}

export function define(command: Command): void {
  addChoiceFlags(command)
    .option('--tld <name>', 'a report on this tld, which holds nothing of any other')
    .option('--out <file>', "where to write it, or - for standard output (default: the run's reports/)")
    .action(async (flags: Flags) => {
      const { tld, memory } = flags;
      const out = flags.out === undefined || flags.out === '-' ? undefined : checkedOutput(flags.out);
      const context = await loadContext(flags);
      const { manifest } = choosePlace(context, flags);
      const report = await gatherReport(context, { manifest, tld, memory }, inlineExecutor());
      warnAbout(context.data, [manifest], { wanted: ['size', 'kballoc', 'access', 'modify'], usesAccess: true });
      warnOfQuotas(context.data, [manifest]);
      if (flags.out === '-') return write(renderPage(report));
      if (out) writeOutput(out, renderPage(report));
      const path = out ?? storeReport(context.data, manifest, report);
      const newest = out || tld !== undefined ? undefined : newestReportPath(context.data, manifest);
      for (const alarm of alarmsOf(report)) note(`warning: ${alarm}`);
      if (flags.json)
        return printJson({
          ...factsOf(report),
          path,
          newest,
          tld: tld ?? null,
          movedSince: movedSince(context.data, manifest),
        });
      print(`Snapshot of ${nameOf(manifest)}`);
      printHeadlines(report);
      print(`Report: ${newest ?? path}`);
    });
}

function factsOf(report: ReportData): object {
  const {
    device,
    acq,
    totals,
    growth = null,
    forecast,
    firstQuota = null,
    quotas = null,
    otherQuotas = null,
    isPartial,
    plan = null,
    scrub = null,
  } = report;
  return { device, acq, totals, growth, forecast, firstQuota, quotas, otherQuotas, isPartial, plan, scrub };
}

function printHeadlines(report: ReportData): void {
  for (const { label, value, details, caveat } of headlines(report))
    print(`${label}: ${value} (${details.concat(caveat ?? []).join('; ')})`);
  const { quotas, otherQuotas } = report;
  if (quotas) printQuotas(`Quotas: ${quotaSentence(quotas)}`, quotas);
  if (otherQuotas) printQuotas(otherQuotaSentence(otherQuotas), otherQuotas);
}

function printQuotas(title: string, quotas: Quotas): void {
  print(title);
  for (const { name, amount, outlook } of quotaLines(quotas)) print(`  ${name}: ${amount}, ${outlook}`);
  if (unnamedQuotas(quotas) > 0) print(`  and ${formatCount(unnamedQuotas(quotas))} more`);
}

function checkedOutput(given: string): string {
  const path = resolve(given);
  if (!unlessMissing(() => statSync(dirname(path)))?.isDirectory())
    throw new InputError(`--out ${given}: the folder ${dirname(path)} does not exist. Create it, or choose another.`);
  if (unlessMissing(() => statSync(path))?.isDirectory())
    throw new InputError(`--out ${given} is a directory. Give a file's name, such as ${resolve(path, 'report.html')}.`);
  return path;
}

/** A web server never sees half a report. Only a device or a pipe is written in place, and a symlink is replaced. */
function writeOutput(path: string, page: string): void {
  const isSpecial = unlessMissing(() =>
    path.startsWith('/dev/') ? !lstatSync(path).isFile() : lstatSync(path).isFIFO(),
  );
  if (isSpecial) writeFileSync(path, page);
  else writeAtomically(path, page);
}
