// Takes the files that a policy chose, up to the caps, and counts them as they pass.

import { nameToText } from '../../base/text/names.js';
import type { PlanTotals } from '../../pipeline/run/tier-summary.js';
import type { ChosenFile, PlanSummary } from '../../policy/plan/types.js';
import type { Move } from '../movers/file-mover.js';
import { EvenSample } from '../readiness/sample.js';
import { BATCH_BYTES } from '../settings.js';
import type { TierPlan } from './types.js';

export interface Caps {
  maxFiles?: number;
  maxBytes?: number;
  batchFiles: number;
}

interface Count {
  files: number;
  bytes: bigint;
}

const MAX_TLDS = 100;
const SLASH = 0x2f;

export class Selection {
  /** How many files each batch has. */
  readonly batches: number[] = [];
  /** Chosen by the policy, and already as it asks. They do not count against the caps. */
  inPlace: number = 0;
  private readonly samples = new Map<Count, EvenSample<ChosenFile>>();
  private readonly total: Count = { files: 0, bytes: 0n };
  private batchBytes: number = 0;
  private readonly byRule = new Map<number, Map<Move, Count>>();
  private readonly byTld = new Map<string | null, Count>();
  private readonly roots: Buffer[];

  constructor(
    private readonly caps: Caps,
    roots: string[],
  ) {
    this.roots = roots.map((root) => Buffer.from(root.replace(/\/*$/, '/'))).sort((a, b) => b.length - a.length);
  }

  /**
   * A file that does not fit is passed over, so that one huge file cannot hold up every plan. A full plan reads on only
   * to count the files that are in place.
   */
  async *take(chosen: AsyncIterable<ChosenFile[]>, mayBeInPlace: boolean): AsyncGenerator<ChosenFile[]> {
    const { maxFiles = Infinity, maxBytes = Infinity } = this.caps;
    for await (const some of chosen) {
      yield some.filter((file) => {
        if (isInPlace(file)) {
          this.inPlace++;
          return false;
        }
        const fits = this.total.files < maxFiles && this.total.bytes + (file.size ?? 0n) <= maxBytes;
        if (fits) this.add(file);
        return fits;
      });
      if (this.total.files >= maxFiles && !mayBeInPlace) return;
    }
  }

  private add(file: ChosenFile): void {
    const size = file.size ?? 0n;
    const byAction = this.byRule.get(file.rule) ?? new Map<Move, Count>();
    this.byRule.set(file.rule, byAction);
    const ofAction = countOf(byAction, file.action as Move);
    for (const count of [this.total, ofAction, countOf(this.byTld, this.tldOf(file.path))]) {
      count.files++;
      count.bytes += size;
    }
    if (!this.samples.has(ofAction)) this.samples.set(ofAction, new EvenSample());
    this.samples.get(ofAction)?.add(file);
    const last = this.batches.at(-1) ?? Infinity;
    const isFull = last >= this.caps.batchFiles || this.batchBytes + Number(size) > BATCH_BYTES;
    if (isFull) this.batches.push(1);
    else this.batches[this.batches.length - 1] = last + 1;
    this.batchBytes = (isFull ? 0 : this.batchBytes) + Number(size);
  }

  private tldOf(path: Buffer): string | null {
    const root = this.roots.find((each) => each.compare(path, 0, Math.min(each.length, path.length)) === 0);
    const end = root ? path.indexOf(SLASH, root.length) : -1;
    return root && end > 0 ? nameToText(path.subarray(root.length, end)) : null;
  }

  /** Some files of each rule and action. */
  sample(): ChosenFile[] {
    return [...this.samples.values()].flatMap(({ items }) => items);
  }

  figures({ rules }: PlanSummary): Pick<TierPlan, 'files' | 'bytes' | 'rules' | 'tlds'> {
    const totals = ({ files, bytes }: Count): PlanTotals => ({ files, bytes: String(bytes) });
    return {
      ...totals(this.total),
      rules: rules.flatMap(({ name }, at) =>
        [...(this.byRule.get(at) ?? [])].map(([action, count]) => ({ name, action, ...totals(count) })),
      ),
      tlds: [...this.byTld]
        .sort(([, a], [, b]) => Number(b.bytes - a.bytes))
        .slice(0, MAX_TLDS)
        .map(([tld, count]) => ({ tld, ...totals(count) })),
    };
  }
}

/** A file that the snapshot shows as premigrated may lack a copy on this rule's target, so the mover is asked. */
function isInPlace({ action, state, size, isMovedSince }: ChosenFile): boolean {
  if (action === 'recall' || state === undefined) return false;
  // An empty file has nothing to free, and so never gets beyond premigrated.
  return state === 'migrated' || size === 0n || (action === 'premigrate' && isMovedSince === true);
}

function countOf<Key>(counts: Map<Key, Count>, key: Key): Count {
  const count = counts.get(key) ?? { files: 0, bytes: 0n };
  counts.set(key, count);
  return count;
}
