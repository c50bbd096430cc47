// Numbers from parquet.thrift, and the compressor.
import { zstd as codec } from '../../base/compression/zstd.js';
import { ROLLUP_TYPES } from '../rollups/columns.js';
import { COLUMN_TYPES } from '../snapshot/columns.js';

/** Every column that our writer knows, with its type in DuckDB. */
export const STORED_TYPES: typeof COLUMN_TYPES & typeof ROLLUP_TYPES = { ...COLUMN_TYPES, ...ROLLUP_TYPES };
export type StoredColumn = keyof typeof STORED_TYPES;

export const TYPE = { int64: 2, double: 5, byteArray: 6 } as const;
export const PAGE = { data: 0, dictionary: 2 } as const;
export const CODEC = { none: 0, zstd: 6 } as const;
export const ENCODING = { plain: 0, rle: 3, deltas: 5, prefixed: 7, dictionary: 8 } as const;

/** Our reader takes only what our writer produces, and knows it by this. */
export const WRITER_NAME = 'gpfs-ilm version 1.0.0';

export function zstd(bytes: Uint8Array, encoding: number): Uint8Array {
  return codec.compress(bytes, encoding === ENCODING.plain);
}
