// The HTML around a report's data. The top is plain HTML, so that it shows in a mail preview that runs no script.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { packagePath, packageVersion } from '../../base/package.js';
import { counted, formatCount } from '../../base/text/units.js';
import { type Headline, headlines } from './headline.js';
import { embeddedJson } from './limits.js';
import type { Quotas, ReportData } from './model.js';
import { alarmsOf } from './notices.js';
import { otherQuotaSentence, quotaLines, quotaSentence, unnamedQuotas } from './quotas.js';
import { longDay } from './wording.js';

const text = (value: string): string => value.replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);

export function renderPage(report: ReportData): string {
  const [script = '', style] = ['report-page.js', 'report-style.css'].map((name) =>
    readFileSync(packagePath('dist', name), 'utf8'),
  );
  // The browser itself then refuses any other script, and any request.
  const policy = `default-src 'none'; script-src 'sha256-${createHash('sha256').update(script).digest('base64')}'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'`;
  const { device, tld, acq, madeAt } = report;
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<link rel="icon" href="data:,">
<title>${text(tld === undefined ? device : `${tld} on ${device}`)}: storage report for ${acq}</title>
<style>${style}</style>
</head>
<body>
<header>
<div>
<p class="kicker">Storage report${tld === undefined ? '' : ` · ${text(device)}`}</p>
<h1>${text(tld ?? device)}</h1>
</div>
<p class="stamp">${report.isMadeUp ? '<strong class="badge">Demo: this data is made up</strong> ' : ''}<time datetime="${acq}">Snapshot of ${longDay(acq)}</time>${report.isPartial ? ' <strong class="badge failed">incomplete</strong>' : ''}</p>
</header>
<main>
${alarms(report)}${notices(report)}
<div class="headlines">${headlines(report).map(card).join('')}</div>
${quotaCards(report)}
<noscript><p class="notice">The charts and tables need scripts. Save this file and open it in a browser; it needs no network.</p></noscript>
</main>
<footer>Made by gpfs-ilm ${text(packageVersion())} at ${madeAt.slice(0, 16).replace('T', ' ')} UTC. Sizes are binary. A file with several hard links counts once, and directories take no space.</footer>
<script id="report-data" type="application/json">${embeddedJson(report)}</script>
<script>${script}</script>
</body>
</html>
`;
}

function card({ id, label, value, details, caveat, meter, isUrgent }: Headline): string {
  const bar = meter === undefined ? '' : meterOf(meter);
  const doubt = caveat === undefined ? '' : `<p class="caveat">⚠ ${text(caveat)}</p>`;
  return `
<section class="card headline${isUrgent ? ' urgent' : ''}" id="${id}"><h2>${text(label)}</h2>
<p class="value${/^[A-Z]/.test(value) ? ' words' : ''}">${text(value)}</p>${details.map((line) => `<p>${text(line)}</p>`).join('')}${doubt}${bar}</section>`;
}

function meterOf(share: number): string {
  return `<div class="meter"><i style="width:${(100 * Math.min(share, 1)).toFixed(1)}%"></i></div>`;
}

function quotaCards({ quotas, otherQuotas, tld }: ReportData): string {
  const elsewhere = tld === undefined ? 'The view quotas of ilm query' : 'Your administrator';
  return [
    quotas && quotaCard('quotas', quotaSentence(quotas), quotas, 'The table of all tlds'),
    otherQuotas && quotaCard('other-quotas', otherQuotaSentence(otherQuotas), otherQuotas, elsewhere),
  ].join('');
}

function quotaCard(id: string, title: string, quotas: Quotas, elsewhere: string): string {
  const items = quotaLines(quotas).map(
    ({ name, share, amount, outlook, isOver }) =>
      `<li${isOver ? ' class="over"' : ''}><strong>${text(name)}</strong>${meterOf(share)}<p>${amount}</p><p class="outlook">${text(outlook)}</p></li>`,
  );
  const more = unnamedQuotas(quotas);
  const rest = more > 0 ? `<p class="more">${elsewhere} has the other ${formatCount(more)}.</p>` : '';
  return `<section class="card" id="${id}"><h2>${title}</h2><ul>${items.join('')}</ul>${rest}</section>`;
}

function alarms(report: ReportData): string {
  const lines = alarmsOf(report).map((line) => `<p>${text(line).replace(/`(.*?)`/g, '<code>$1</code>')}</p>`);
  return lines.length > 0
    ? `<aside class="notice alarm" id="alarms" aria-label="Faults">${lines.join('')}</aside>`
    : '';
}

function notices({ warnings, missing, notes, coldWarning }: ReportData): string {
  const line = (warning: ReportData['warnings'][number]): string =>
    `<p><strong>${longDay(warning.day)}:</strong> ${text(warning.text)}</p>`;
  const older = warnings.filter((warning) => !warning.isCurrent);
  const parts = [
    ...warnings.filter((warning) => warning.isCurrent).map(line),
    coldWarning && `<p>${text(coldWarning)}</p>`,
    ...notes.map((note) => `<p>${text(note)}</p>`),
    missing.length > 0 &&
      `<p>The listing lacks <strong>${missing.join(', ')}</strong>, so what needs that is left out.</p>`,
    older.length > 0 &&
      `<details><summary>Warnings from ${counted(older.length, 'earlier day')}</summary>${older.map(line).join('')}</details>`,
  ].filter(Boolean);
  return parts.length > 0 ? `<aside class="notice" id="warnings" aria-label="Warnings">${parts.join('')}</aside>` : '';
}
