import type { Place } from '../source/diagnostic.js';
import type { Token } from './lexer.js';

export type RuleKind =
  | 'migrate'
  | 'delete'
  | 'exclude'
  | 'list'
  | 'external pool'
  | 'external list'
  | 'group pool'
  | 'placement'
  | 'snapshot placement'
  | 'restore'
  | 'encryption'
  | 'event';

export interface Name {
  text: string;
  at: Place;
}

/** A rule whose expressions are of the type `E`: syntax after parsing, typed values after checking. */
export interface RuleOf<E> {
  kind: RuleKind;
  /** Unnamed rules are called `#N`, by their position in the file. */
  name: string;
  at: Place;
  tokens: readonly Token[];
  /** The pool or list that the rule defines, fills or places files in. */
  subject?: Name;
  when?: E;
  where?: E;
  weight?: E;
  show?: E;
  size?: E;
  action?: E;
  limit?: E;
  replicate?: E;
  compress?: E;
  /** High, low and premigration percentages. */
  threshold?: E[];
  /** As in THRESHOLD 'FILESET_QUOTAS'. */
  quotaClass?: Name;
  fromPool?: Name;
  toPool?: Name;
  filesets?: Name[];
  members?: { pool: Name; limit?: E }[];
  directoriesPlus?: boolean;
  /** LIST ... EXCLUDE. */
  excludes?: boolean;
  exec?: Name;
  opts?: Name;
  escape?: Name;
}

/** Whether mmapplypolicy tries the rule on files. */
export function selectsFiles({ kind }: RuleOf<unknown>): boolean {
  return kind === 'migrate' || kind === 'delete' || kind === 'exclude' || kind === 'list';
}

/** POOL_CAPACITIES is the default, and the other classes are quotas. */
export function isQuota(resourceClass: Name | undefined): resourceClass is Name {
  return resourceClass !== undefined && !/^POOL_CAPACITIES$/i.test(resourceClass.text);
}

export function isExclusion(rule: RuleOf<unknown>): boolean {
  return rule.kind === 'exclude' || rule.excludes === true;
}

/** Rules compete for a file only with those of the same sequence. */
export function sequenceOf(rule: RuleOf<unknown>): string {
  if (rule.kind === 'list') return `list ${rule.subject?.text}`;
  return selectsFiles(rule) ? 'moves' : rule.kind;
}
