import { counted, formatSize } from '../../../base/text/units.js';
import { formatShare } from '../../format.js';
import type { PlanView, ReportData, Share } from '../model.js';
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

export function tieringPanel({ states, pools, plan, missing }: ReportData): HTMLElement {
  const noStates = emptyNote(
    missing.includes('misc') ? 'The listing does not say which files are migrated.' : 'The snapshot has no files.',
  );
  return panel(
    { id: 'tiering', title: 'Tiering', lead: 'Where the content of the files is.', isHalf: true },
    ...(states.length > 0 ? stateParts(states) : [noStates]),
    pools.length > 1 && element('h3', {}, 'Pools'),
    pools.length > 1 && element('ul', { class: 'facts' }, ...pools.map((pool) => fact(pool.name, amountOf(pool)))),
    ...planParts(plan),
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
    { class: `badge ${plan.state}` },
    plan.state === 'waiting' ? 'waiting for approval' : plan.state,
  );
  const origin = [longDay(plan.createdAt), plan.policy, plan.id].filter(Boolean).join(' · ');
  const rules = plan.rules.map((rule) => fact(`Rule ${rule.name}`, amountOf(rule)));
  return [
    element('h3', {}, 'Last plan', state),
    element('p', { class: 'lead' }, origin),
    element('ul', { class: 'facts' }, ...rules, rules.length !== 1 && fact('Planned in all', amountOf(plan))),
  ];
}
