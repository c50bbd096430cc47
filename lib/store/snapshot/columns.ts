/** Columns of 64 bits, in the order in which rows store them. */
export const NUMBER_COLUMNS = [
  'size',
  'kballoc',
  'access',
  'create',
  'modify',
  'change',
  'uid',
  'gid',
  'inode',
  'generation',
  'nlink',
  'heat',
] as const;

/** Short strings with few distinct values, in the order in which rows store them. */
export const LABEL_COLUMNS = ['pool', 'mode', 'misc', 'fileset'] as const;

export const TIME_COLUMNS = ['access', 'create', 'modify', 'change'] as const;

export type NumberColumn = (typeof NUMBER_COLUMNS)[number];
export type LabelColumn = (typeof LABEL_COLUMNS)[number];

/** A column that a listing may have or lack. */
export type Attribute = NumberColumn | LabelColumn;

export const ATTRIBUTES: readonly Attribute[] = [...NUMBER_COLUMNS, ...LABEL_COLUMNS];

/** Every column of a snapshot, in order, with its type in DuckDB. */
export const COLUMN_TYPES = {
  path: 'VARCHAR',
  tld: 'VARCHAR',
  size: 'BIGINT',
  kballoc: 'BIGINT',
  access: 'TIMESTAMP',
  create: 'TIMESTAMP',
  modify: 'TIMESTAMP',
  uid: 'BIGINT',
  gid: 'BIGINT',
  heat: 'DOUBLE',
  pool: 'VARCHAR',
  mode: 'VARCHAR',
  misc: 'VARCHAR',
  inode: 'UBIGINT',
  generation: 'BIGINT',
  change: 'TIMESTAMP',
  nlink: 'BIGINT',
  fileset: 'VARCHAR',
  path_bytes: 'BLOB',
} as const;

export type Column = keyof typeof COLUMN_TYPES;

export const COLUMNS = Object.keys(COLUMN_TYPES) as Column[];

/** A leaf's files leave out `tld`, which their folder gives: pandas refuses to find it in both places. */
export const LEAF_COLUMNS: readonly Column[] = COLUMNS.filter((name) => name !== 'tld');
