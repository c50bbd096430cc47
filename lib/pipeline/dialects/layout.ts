import type { Attribute } from '../../store/snapshot/columns.js';

/** How one value of a SHOW clause is read. */
export type Field =
  | { kind: 'text'; text: string }
  /** An attribute as GPFS prints it. `absent` is what the policy shows in place of NULL. */
  | { kind: 'value'; attribute: Attribute; absent?: string; isPadded?: boolean }
  /** A time given as a count: it is `origin + count * step` microseconds after 1970. */
  | { kind: 'count'; attribute: Attribute; origin: string; step: number }
  /** Words for the HSM states, each with its MISC_ATTRIBUTES. */
  | { kind: 'state'; labels: [word: string, misc: string][] }
  | { kind: 'path' | 'name' }
  | { kind: 'unread'; isNumber: boolean };

/** What one rule's SHOW writes. Plain JSON. */
export type Layout = Field[];
