// The rows of a roll-up. A folder may have rows in several parts and tlds, so readers always add them up.

/**
 * - total: all files below a folder.
 * - owners: those files by `uid`, `age` and `state`. Small folders may lack these rows, or some of them.
 * - classes: a tld's files by those three, `size_class` and `pool`. It has no folder.
 */
export const KIND = { total: 0, owners: 1, classes: 2 } as const;

/** `path` is the folder without a final slash, and `depth` counts its slashes. `size`, `kballoc` and `cold` are sums. */
export const ROLLUP_TYPES = {
  kind: 'BIGINT',
  depth: 'BIGINT',
  tld: 'VARCHAR',
  path: 'VARCHAR',
  path_bytes: 'BLOB',
  uid: 'BIGINT',
  age: 'BIGINT',
  state: 'BIGINT',
  size_class: 'BIGINT',
  pool: 'VARCHAR',
  files: 'BIGINT',
  size: 'BIGINT',
  kballoc: 'BIGINT',
  cold: 'BIGINT',
} as const;

export type RollupColumn = keyof typeof ROLLUP_TYPES;
export const ROLLUP_COLUMNS = Object.keys(ROLLUP_TYPES) as RollupColumn[];

/** The values of `state`, in order. */
export const STATES = ['resident', 'premigrated', 'migrated'] as const;
