// Which targets should hold a file's content, and which of its copies is whose.
import type { Item } from '../catalogue/item.js';
import { type ByteString, toBuffer } from '../hsm/bytes.js';
import { serves } from '../hsm/config/naming.js';
import type { NgeneaConfig, TargetConfig } from '../hsm/config/types.js';
import type { Endpoint } from '../hsm/remote/endpoint.js';
import type { Copy } from '../hsm/stub/record.js';
import type { Subject } from './subject.js';

export interface Holding {
  copy: Copy;
  key: ByteString;
}

export interface Demand {
  /** Each should have a copy. Any other target that has one is only a source for repairs. */
  targets: TargetConfig[];
  /** Fewer good copies than this are a fault. */
  needed: number;
}

export function demandOf({ targets: all, minCopies }: NgeneaConfig, { path, state, copies, item }: Subject): Demand {
  const hasCopy = ({ storageKey }: TargetConfig): boolean => copies.some(({ key }) => key === storageKey);
  const serving = all.filter((target) => serves(target, path));
  // A stub that was moved out of every target's tree goes by its former names, or else stays with the targets that it has.
  const formerlyServing = all.filter((target) => servedName(target, item) !== undefined);
  const homes = [serving, formerlyServing].find((some) => some.length > 0) ?? all.filter(hasCopy);
  // What DeleteOnRecall, --delete-remote or gc took is not made again, unless a stub depends on it.
  const isGivenUp = (target: TargetConfig): boolean =>
    state !== 'migrated' &&
    !hasCopy(target) &&
    (target.deleteOnRecall || Boolean(item?.copies.some(({ key, deleted }) => key === target.storageKey && deleted)));
  const targets = homes.filter((target) => !isGivenUp(target));
  const needed = Math.min(minCopies || targets.length, targets.length);
  return { targets, needed: state === 'migrated' ? Math.max(1, needed) : needed };
}

/** A name that a file of this content has had in the target's tree. */
export function servedName(target: TargetConfig, item: Item | undefined): Buffer | undefined {
  return item?.files.map(({ path }) => toBuffer(path)).find((path) => serves(target, path));
}

/** A target's own copies, and those under a StorageKey that no target has, as after a change of keys. */
export function holdingsOn(endpoint: Endpoint, { targets }: NgeneaConfig, copies: Copy[]): Holding[] {
  const isOwn = ({ key }: Copy): boolean =>
    key === endpoint.config.storageKey || !targets.some(({ storageKey }) => storageKey === key);
  return endpoint.holdings(copies.filter(isOwn));
}
