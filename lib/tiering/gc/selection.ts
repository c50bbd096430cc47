// Takes garbage up to the caps, and counts it by target.
import type { Garbage } from '../../mover/gc/garbage.js';
import type { TierPlan } from '../plan/types.js';

/** Each batch reads the kept snapshots once, so these are far larger than those of files. */
const BATCH_OBJECTS = 5000;

export class GarbageSelection {
  /** How many objects each batch has. */
  readonly batches: number[] = [];
  private objects: number = 0;
  private bytes: bigint = 0n;
  private leftOut: number = 0;
  private readonly byTarget = new Map<string, { files: number; bytes: bigint }>();

  constructor(
    private readonly maxObjects: number = Infinity,
    private readonly maxBytes: number = Infinity,
  ) {}

  /** Whether it fits. One that does not is passed over, and smaller ones may follow. */
  take({ target, bytes }: Garbage): boolean {
    if (this.objects >= this.maxObjects || this.bytes + BigInt(bytes) > this.maxBytes) {
      this.leftOut++;
      return false;
    }
    const batch = Math.floor(this.objects++ / BATCH_OBJECTS);
    this.batches[batch] = (this.batches[batch] ?? 0) + 1;
    this.bytes += BigInt(bytes);
    const count = this.byTarget.get(target) ?? { files: 0, bytes: 0n };
    this.byTarget.set(target, { files: count.files + 1, bytes: count.bytes + BigInt(bytes) });
    return true;
  }

  /** A target stands where a tiering plan has a rule. */
  figures(): Pick<TierPlan, 'files' | 'bytes' | 'rules' | 'tlds' | 'leftOut' | 'batches'> {
    return {
      files: this.objects,
      bytes: String(this.bytes),
      rules: [...this.byTarget].map(([name, { files, bytes }]) => ({
        name,
        action: 'collect',
        files,
        bytes: String(bytes),
      })),
      tlds: [],
      leftOut: this.leftOut,
      batches: this.batches.length,
    };
  }
}
