// Hands the files of a batch to the mover, at the plan's rate.
import { lstatSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { batchByWeight } from '../../base/batches.js';
import { type ByteString, isWithin, toByteString } from '../../mover/hsm/bytes.js';
import { type Outcome, type Result, skip } from '../../mover/hsm/outcome.js';
import type { ChosenFile } from '../../policy/plan/types.js';
import { requireDevice } from '../../site/devices.js';
import { auditEntry } from '../audit.js';
import { rootsOf } from '../device-roots.js';
import { withMover } from '../movers/choose.js';
import type { FileMover, Move } from '../movers/file-mover.js';
import { allowedConfig } from '../movers/pool-options.js';
import { withPatience } from '../waiting.js';
import type { BatchLog, Item } from './batch-log.js';
import { expectedOf } from './expected.js';

type FileItem = Item<ChosenFile>;
type Log = BatchLog<ChosenFile>;

export async function moveFiles(items: FileItem[], log: Log): Promise<void> {
  const { context, plan, work, signal, holdBack } = log;
  const rate = (plan.terms.maxRate ?? Infinity) / work.lanes;
  const startedAt = performance.now();
  for (const group of groupByRule(items)) {
    const { options = {} } = plan.terms.rules[group[0]?.subject.rule ?? -1] ?? {};
    if (options.configFile) allowedConfig(context, options.configFile);
    await withMover(context, options, async (mover) => {
      // A slice is a second's worth, or one file.
      for (const slice of batchByWeight(group, ({ subject }) => Number(subject.size ?? 0), Math.min(rate, 2 ** 60))) {
        if (signal.aborted || holdBack.aborted) return;
        await moveSlice(mover, slice, log);
        const aheadMs = (1000 * log.bytes) / rate - (performance.now() - startedAt);
        if (aheadMs > 0) await sleep(Math.min(aheadMs, 2 ** 31 - 1), undefined, { signal }).catch(() => {});
      }
    });
  }
}

async function moveSlice(mover: FileMover, slice: FileItem[], log: Log): Promise<void> {
  const roots = rootsOf(requireDevice(log.context, log.plan.device));
  const byPath = new Map<Buffer, FileItem>();
  for (const item of slice) {
    const { path } = item.subject;
    const objection = objectionTo(item.subject, roots, log);
    if (objection) note(item, mover, { path, ...objection }, log);
    else byPath.set(path, item);
  }
  const requests = [...byPath].map(([path, { subject }]) => ({ path, expected: expectedOf(subject) }));
  const onOutcome = (outcome: Outcome): void => {
    const item = byPath.get(outcome.path);
    if (item && outcome.cause !== 'cancelled') note(item, mover, outcome, log);
  };
  const { signal, holdBack } = log;
  await mover.move(slice[0]?.subject.action as Move, requests, { signal, holdBack, onOutcome });
}

function objectionTo(file: ChosenFile, roots: ByteString[], { plan }: Log): Result | undefined {
  if (!roots.some((root) => isWithin(toByteString(file.path), root)))
    return skip('special', "it is not below the device's directory.").result;
  if (plan.terms.needsEveryName && file.action !== 'recall' && hasUnseenName(file))
    return skip('changed', 'it has a hard link that the snapshot lacks, and that may be excluded.').result;
  return undefined;
}

function hasUnseenName({ path, names = 1 }: ChosenFile): boolean {
  try {
    const stat = lstatSync(path);
    return stat.isFile() && stat.nlink > names;
  } catch {
    // The mover says what is wrong with the file.
    return false;
  }
}

function note(item: FileItem, { name: mover }: FileMover, given: Outcome, log: Log): void {
  const { terms, snapshot } = log.plan;
  const firstWait = item.entries.find(({ status, trouble }) => status === 'waiting' && !trouble);
  const outcome = withPatience(given, firstWait && Date.parse(firstWait.time), log.settings);
  const { action, rule } = item.subject;
  const occasion = { action: action as Move, mover, rule: terms.rules[rule]?.name };
  log.add(item, auditEntry(outcome.status === 'skipped' ? { ...occasion, snapshot } : occasion, outcome), outcome);
}

function groupByRule(items: FileItem[]): FileItem[][] {
  const groups = new Map<string, FileItem[]>();
  for (const item of items) {
    const key = `${item.subject.rule} ${item.subject.action}`;
    groups.set(key, groups.get(key) ?? []);
    groups.get(key)?.push(item);
  }
  return [...groups.values()];
}
