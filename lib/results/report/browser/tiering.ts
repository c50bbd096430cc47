import { counted, formatCount, formatSize } from '../../../base/text/units.js';
import { formatShare } from '../../format.js';
import type { PlanView, ReportData, ScrubView, Share } from '../model.js';
import { longDay } from '../wording.js';
import { element, emptyNote, panel } from './dom.js';

const STATES = [
  { name: 'resident', title: 'Resident', meaning: 'on disk only', tint: 'modified' },
  { name: 'premigrated', title: 'Premigrated', meaning: 'on disk, with a copy', tint: 'created' },
  { name: 'migrated', title: 'Migrated', meaning: 'in cheap storage only', tint: 'cold' },
];

const amountOf = ({ files, bytes }: { files: number; bytes: number | null }): string =>
  [counted(files, 'file'), bytes !== null && formatSize(bytes)].filter(Boolean).join(' · ');

const fact = (name: Node | string, amount: string): HTMLElement =>
  element('li', {}, element('span', { class: 'name' }, name), element('span', { class: 'amount' }, amount));

export function tieringPanel({ states, pools, plan, scrub, missing }: ReportData): HTMLElement {
  const noStates = emptyNote(
    missing.includes('misc') ? 'The listing does not say which files are migrated.' : 'The snapshot has no files.',
  );
  return panel(
    { id: 'tiering', title: 'Tiering', lead: 'Where the content of the files is.', isHalf: true },
    ...(states.length > 0 ? stateParts(states) : [noStates]),
    pools.length > 1 && element('h3', {}, 'Pools'),
    pools.length > 1 && element('ul', { class: 'facts' }, ...pools.map((pool) => fact(pool.name, amountOf(pool)))),
    ...planParts(plan),
    ...(scrub ? scrubParts(scrub) : []),
  );
}

function stateParts(states: Share[]): HTMLElement[] {
  const weight = (state?: Share): number => state?.bytes ?? state?.files ?? 0;
  const whole = states.reduce((sum, state) => sum + weight(state), 0) || 1;
  const parts = STATES.map(({ name, title, meaning, tint }) => {
    const state = states.find((each) => each.name === name);
    const [share, fill] = [weight(state) / whole, `background:var(--${tint})`];
    const label = element(
      'span',
      {},
      element('i', { class: 'dot', style: fill }),
      title,
      element('small', {}, meaning),
    );
    return {
      piece:
        share > 0 && element('i', { style: `flex:${1000 * share};${fill}`, title: `${title}: ${formatShare(share)}` }),
      line: fact(label, state ? amountOf(state) : 'none'),
    };
  });
  return [
    element('div', { class: 'stack' }, ...parts.map(({ piece }) => piece)),
    element('ul', { class: 'facts' }, ...parts.map(({ line }) => line)),
  ];
}

function planParts(plan?: PlanView): HTMLElement[] {
  if (!plan)
    return [element('h3', {}, 'Last plan'), element('p', { class: 'lead' }, 'No tiering plan has been made yet.')];
  const state = element(
    'span',
    { class: `badge ${plan.failed > 0 ? 'failed' : plan.outcome}` },
    plan.state === 'waiting' ? 'waiting for approval' : plan.label,
  );
  const origin = [longDay(plan.createdAt), plan.policy, plan.id].filter(Boolean).join(' · ');
  const rules = plan.rules.map((rule) => fact(`Rule ${rule.name}`, amountOf(rule)));
  return [
    element('h3', {}, 'Last plan', state),
    element('p', { class: 'lead' }, origin),
    element(
      'ul',
      { class: 'facts' },
      ...rules,
      rules.length !== 1 && fact('Planned in all', amountOf(plan)),
      ...resultFacts(plan),
    ),
  ];
}

function resultFacts({ state, moved, movedBytes, skipped, failed, left }: PlanView): (HTMLElement | false)[] {
  if (state === 'waiting') return [];
  return [
    fact('Moved', amountOf({ files: moved, bytes: movedBytes })),
    fact('Skipped', counted(skipped, 'file')),
    fact('Failed', counted(failed, 'file')),
    left > 0 && fact('Not tried, or waiting', counted(left, 'file')),
  ];
}

function scrubParts({ finishedAt, byContent, files, faulty, lost, mayHaveMore, examples }: ScrubView): HTMLElement[] {
  const verdict =
    faulty > 0 ? `${formatCount(faulty)} faulty${lost > 0 ? `, ${formatCount(lost)} lost` : ''}` : 'no faults known';
  const tint = faulty > 0 ? 'failed' : mayHaveMore ? 'pending' : 'complete';
  const extent = files === undefined ? '' : ` checked ${counted(files, 'file')}`;
  const lead = `The scrub of ${longDay(finishedAt)}${extent || ' checked'} ${byContent ? 'by content' : 'by size and tag'}.`;
  return [
    element('h3', {}, 'Stored copies', element('span', { class: `badge ${tint}` }, verdict)),
    element(
      'p',
      { class: 'lead' },
      lead + (mayHaveMore ? ' It found more faults on the device than it lists by name.' : ''),
    ),
    element('ul', { class: 'facts' }, ...examples.map((example) => element('li', {}, example))),
  ];
}
