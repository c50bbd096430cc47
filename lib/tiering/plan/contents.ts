// A plan's file list, its division into batches, and the digest that an approval names.
import { createHash } from 'node:crypto';
import { createReadStream, statSync } from 'node:fs';
import { InputError } from '../../base/errors.js';
import { readJson, writeAtomically } from '../../base/files.js';
import { PLAN_FILES, planPath } from './store.js';
import type { TierPlan } from './types.js';

type Subject = Pick<TierPlan, 'id' | 'device' | 'terms'>;

const NEWLINE = 0x0a;
const MAX_REMEMBERED = 16;
const verified = new Map<string, number[]>();

/** Writes the offset in the list at which each batch ends, given how many files each has. */
export async function writeBatchEnds(data: string, id: string, counts: number[]): Promise<void> {
  const ends: number[] = [];
  // The first batch also holds the header line.
  let [offset, left] = [0, (counts[0] ?? 0) + 1];
  for await (const chunk of createReadStream(planPath(data, id, PLAN_FILES.list)) as AsyncIterable<Buffer>) {
    for (let at = chunk.indexOf(NEWLINE); at >= 0; at = chunk.indexOf(NEWLINE, at + 1)) {
      if (--left > 0 || ends.length === counts.length) continue;
      left = counts[ends.push(offset + at + 1)] ?? 0;
    }
    offset += chunk.length;
  }
  writeAtomically(planPath(data, id, PLAN_FILES.batches), JSON.stringify(ends));
}

export async function digestOf(data: string, { id, device, terms }: Subject): Promise<string> {
  const hash = createHash('sha256').update(JSON.stringify([id, device, terms]));
  for (const name of [PLAN_FILES.batches, PLAN_FILES.list])
    for await (const chunk of createReadStream(planPath(data, id, name))) hash.update(chunk as Buffer);
  return hash.digest('hex');
}

/** Where the batches end, if the plan is still the one that was made and approved. A process reads the list once. */
export async function verifiedBatches(data: string, plan: TierPlan): Promise<number[]> {
  const { id, device, terms, approval } = plan;
  const digest = approval?.digest ?? plan.digest;
  const stamps = [PLAN_FILES.batches, PLAN_FILES.list].map((name) => {
    const { ino, size, ctimeNs } = statSync(planPath(data, id, name), { bigint: true });
    return `${ino} ${size} ${ctimeNs}`;
  });
  const key = JSON.stringify([data, id, device, terms, digest, stamps]);
  const known = verified.get(key);
  if (known) return known;
  if ((await digestOf(data, plan)) !== digest) {
    const since = approval ? 'approved' : 'made';
    throw new InputError(
      `The plan ${id} has been altered since it was ${since}. Make a new one with \`ilm ${plan.kind ?? 'tier'}\`.`,
    );
  }
  const ends = readJson<number[]>(planPath(data, id, PLAN_FILES.batches));
  if (verified.size >= MAX_REMEMBERED) verified.clear();
  verified.set(key, ends);
  return ends;
}
