import { setTimeout as sleep } from 'node:timers/promises';
import type { WorkflowHandle } from '@temporalio/client';
import { printable } from '../../../lib/base/text/names.js';
import { counted, formatCount, formatSize } from '../../../lib/base/text/units.js';
import { nounOf, type PlanTotals } from '../../../lib/pipeline/run/tier-summary.js';
import type { Context } from '../../../lib/site/context.js';
import { findPlan, isOpen, planIds } from '../../../lib/tiering/plan/store.js';
import type { PlanRule, TierPlan } from '../../../lib/tiering/plan/types.js';
import { tierSuffixOfRun } from '../../../workflows/contracts.js';
import { policyName } from '../../policies/parts/policy-name.js';
import type { CommonFlags } from '../../shared/command.js';
import { note, print, printTable, type TableColumn } from '../../shared/output.js';

const POLL_MS = 200;
const SHOWN_TLDS = 10;

const totals = (noun: string): TableColumn<PlanTotals>[] => [
  { title: `${noun}s`, cell: ({ files }) => formatCount(files), align: 'right' },
  { title: 'size', cell: ({ bytes }) => formatSize(BigInt(bytes)), align: 'right' },
];

export async function printTierPlan(plan: TierPlan): Promise<void> {
  const { id, kind, policy, device, acq, files, bytes, leftOut, notes, terms, approval } = plan;
  const subject = kind === 'gc' ? 'objects to delete, after' : `${policyName(policy)} on`;
  print(`Plan ${id}: ${subject} the snapshot of ${device} from ${acq}`);
  if (files > 0) await printTables(plan);
  const rate = terms.maxRate ? `, at up to ${formatSize(terms.maxRate)}/s` : '';
  const lines = [
    ...notes.map(printable),
    files > 0 && `In all ${counted(files, nounOf(plan))}, ${formatSize(BigInt(bytes))}${rate}.`,
    leftOut > 0 && `The caps leave ${counted(leftOut, `more ${nounOf(plan)}`)} for a later plan.`,
    approval && `Approved by ${approval.by}.`,
  ];
  print(['', ...lines.filter(Boolean)].join('\n'));
}

async function printTables({ kind, rules, tlds }: TierPlan): Promise<void> {
  print('');
  if (kind === 'gc')
    return printTable<PlanRule>([{ title: 'target', cell: ({ name }) => name }, ...totals('object')], rules);
  const names: TableColumn<PlanRule>[] = [
    { title: 'rule', cell: ({ name }) => name },
    { title: 'action', cell: ({ action }) => action },
  ];
  await printTable<PlanRule>([...names, ...totals('file')], rules);
  print('');
  const tld = { title: 'tld', cell: (row: TierPlan['tlds'][number]): string => row.tld ?? '(no tld)' };
  await printTable([tld, ...totals('file')], tlds.slice(0, SHOWN_TLDS));
}

export function noteWarningsAndNextStep(plan: TierPlan): void {
  const { id, state, warnings, expiresAt } = plan;
  for (const warning of warnings) note(`warning: ${warning}`);
  if (state !== 'waiting') return;
  const until = `${expiresAt.slice(0, 16).replace('T', ' ')} UTC`;
  note(
    `Until ${until}, \`ilm approve ${id}\` starts it and \`ilm reject ${id}\` drops it. \`ilm plans ${id} --files\` lists its ${nounOf(plan)}s.`,
  );
}

/** Shows the workflow's plan as soon as there is one, while `wait` runs. */
export async function showingPlan<T>(
  { data }: Context,
  handle: WorkflowHandle,
  { json }: CommonFlags,
  wait: () => Promise<T>,
): Promise<T> {
  const ended = new AbortController();
  const show = async (): Promise<void> => {
    const plan = await awaitPlan(data, handle, ended.signal);
    if (!plan) return;
    if (process.stderr.isTTY) process.stderr.write('\r\x1b[K');
    if (!json) await printTierPlan(plan);
    noteWarningsAndNextStep(plan);
  };
  const showing = show().catch(() => {});
  try {
    return await wait();
  } finally {
    ended.abort();
    await showing;
  }
}

/** A small plan can be over between two looks, so the last look comes after the end. */
async function awaitPlan(data: string, handle: WorkflowHandle, ended: AbortSignal): Promise<TierPlan | undefined> {
  const { type, runId, workflowId, startTime } = await handle.describe();
  const isOurs = (id: string): boolean =>
    type === 'lifecycle' ? id.endsWith(tierSuffixOfRun(runId)) : id === workflowId;
  // An earlier workflow of the same id may have left a plan.
  const isCurrent = (plan: TierPlan): boolean => isOpen(plan) || Date.parse(plan.createdAt) >= startTime.getTime();
  const others = new Set<string>();
  for (let isLast = false; !isLast; ) {
    await sleep(POLL_MS, undefined, { signal: ended }).catch(() => {});
    isLast = ended.aborted;
    for (const plan of planIds(data).flatMap((id) => (others.has(id) ? [] : (findPlan(data, id) ?? [])))) {
      if (isOurs(plan.workflowId) && isCurrent(plan)) return plan;
      others.add(plan.id);
    }
  }
  return undefined;
}
