// A tally is the totals of the files that share an owner, a pool and a class. Lists of them are kept short by merging.
import { mix } from './bytes';

// Offsets in a tally. The first three cells are its key.
export const OWNER = 0;
export const POOL_NAME = 8;
export const CLASS = 16;
export const FILES = 24;
export const BYTES = 32;
export const KILOBYTES = 40;
export const TALLY = 48;

/** Joins the tallies of equal keys between `start` and `end`, and returns the new end. `index` is scratch space. */
export function mergeTallies(start: usize, end: usize, index: usize): usize {
  if (end - start <= usize(TALLY)) return end;
  const bits = 33 - clz(u32(end - start) / TALLY);
  const mask = (u32(1) << bits) - 1;
  for (let at: u32 = 0; at <= mask; at += 4) v128.store(index + at * 4, i32x4.splat(0));
  let kept = start;
  for (let from = start; from < end; from += TALLY) {
    const key = v128.load(from);
    const kind = load<u64>(from, CLASS);
    const hash = mix(load<u64>(from, OWNER) ^ rotl(load<u64>(from, POOL_NAME), 17) ^ (kind << 40));
    let slot = u32(hash >> 32) & mask;
    let to = usize(load<u32>(index + slot * 4));
    while (to && (load<u64>(to, CLASS) !== kind || v128.any_true(v128.xor(v128.load(to), key)))) {
      slot = (slot + 1) & mask;
      to = load<u32>(index + slot * 4);
    }
    if (to) {
      store<i64>(to, load<i64>(to, FILES) + load<i64>(from, FILES), FILES);
      v128.store(to, i64x2.add(v128.load(to, BYTES), v128.load(from, BYTES)), BYTES);
      continue;
    }
    for (let at = 0; at < TALLY; at += 16) v128.store(kept + at, v128.load(from + at));
    store<u32>(index + slot * 4, kept);
    kept += TALLY;
  }
  return kept;
}
