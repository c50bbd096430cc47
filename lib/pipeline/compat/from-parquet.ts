// Turns flat Parquet back into a listing, so that a site's history takes the same checked path as a new scan.
import { mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { DuckDBConnection } from '@duckdb/node-api';
import { requireWholeStream } from '../../base/analysis.js';
import { type DuckDbLimits, queryRows, withDuckDb } from '../../base/duckdb.js';
import { describeError, InputError } from '../../base/errors.js';
import { sqlName, sqlString } from '../../base/sql.js';
import type { Executor } from '../../base/threads/task.js';
import { rootsFor } from '../../site/roots.js';
import { ATTRIBUTES, type Attribute, LABEL_COLUMNS, TIME_COLUMNS } from '../../store/snapshot/columns.js';
import { compressLines } from '../gpfs/compress.js';
import { doStep } from '../run/step-folder.js';

/** Each column's type in DuckDB. */
type Schema = Map<string, string>;

const MAX_ROOTS = 100;
/** As GPFS spells it, with three digits of exponent, since any other spelling keeps the line from the fast parser. */
const HEAT_SQL = `CASE WHEN heat::DOUBLE = 0 THEN '%2B0.00000000000000E%2B000'
  ELSE url_encode(regexp_replace(printf('%+.14E', heat::DOUBLE), 'E(.)(..)$', 'E\\10\\2')) END`;

/** Writes the listing into `folder`, unless it is there. `roots` are those that the `tld` column implies. */
export async function importParquet(
  files: string[],
  folder: string,
  limits: DuckDbLimits,
  executor: Executor,
): Promise<{ listing: string; roots: string[] }> {
  mkdirSync(dirname(folder), { recursive: true });
  const roots = await doStep(folder, (draft) =>
    writeListing(files, join(draft, 'listing.gz'), { ...limits, spillDir: draft }, executor),
  );
  return { listing: join(folder, 'listing.gz'), roots };
}

function writeListing(files: string[], listing: string, limits: DuckDbLimits, executor: Executor): Promise<string[]> {
  const paths = files.map((path) => sqlString(path.replace(/[*?[]/g, '[$&]')));
  const table = `read_parquet([${paths.join(', ')}], union_by_name = true, hive_partitioning = false)`;
  const source = files.length === 1 ? `${files[0]}` : `${files[0]} and the files beside it`;
  return withDuckDb(async (db) => {
    try {
      const columns = await queryRows<{ column_name: string; column_type: string }>(
        db,
        `DESCRIBE SELECT * FROM ${table}`,
      );
      const schema: Schema = new Map(columns.map((each) => [each.column_name.toLowerCase(), each.column_type]));
      const missing = ['path', 'size', 'modify'].filter((name) => !schema.has(name));
      if (missing.length > 0) {
        throw new InputError(
          `${source}: there is no column ${missing.join(', ')}. Give the files that convert-to-parquet wrote.`,
        );
      }
      await compressLines(lines(db, table, schema, source), { source, pathOf: () => listing }, executor);
      return schema.has('tld') ? await impliedRoots(db, table) : [];
    } catch (cause) {
      const [, reason] = /^[\w ]+ Error: (.*)/.exec((cause as Error).message) ?? [];
      if (reason === undefined) throw cause;
      throw new InputError(`${source} cannot be read as rc-gpfs's Parquet: ${reason}. Convert its listing again.`, {
        cause,
      });
    }
  }, limits);
}

async function* lines(db: DuckDBConnection, table: string, schema: Schema, source: string): AsyncGenerator<Buffer> {
  const result = await db.stream(`SELECT ${lineSql(schema)} FROM ${table}`);
  for await (const rows of result.yieldRows()) {
    yield Buffer.from(`${rows.map(([line]) => line).join('\n')}\n`, 'latin1');
  }
  try {
    requireWholeStream(result);
  } catch (cause) {
    throw new InputError(`${source} cannot be read to the end. ${describeError(cause)} Convert its listing again.`, {
      cause,
    });
  }
}

/** An inode or generation of 0 stands for one that is not known, and any other null drops its field. */
function lineSql(schema: Schema): string {
  const numberOf = (name: Attribute): string => (schema.has(name) ? `coalesce(${valueSql(name, schema)}, '0')` : "'0'");
  const shown = ATTRIBUTES.filter((name) => schema.has(name) && name !== 'inode' && name !== 'generation');
  const fields = shown.map((name) => `'|${name}=' || ${valueSql(name, schema)}`);
  const text = `replace(url_encode(coalesce(path, error('a row has no path'))), '%2F', '/')`;
  const path = schema.has('path_bytes')
    ? `coalesce(regexp_replace(hex(path_bytes), '(..)', '%\\1', 'g'), ${text})`
    : text;
  return `concat(${numberOf('inode')}, ' ', ${numberOf('generation')}, ' 0  ', ${fields.join(', ')}, '| -- ', ${path})`;
}

function valueSql(name: Attribute, schema: Schema): string {
  const column = sqlName(name);
  const isOneOf = (names: readonly string[]): boolean => names.includes(name);
  if (isOneOf(TIME_COLUMNS)) return `strftime(${column}::TIMESTAMP, '%Y-%m-%d%%20%H%%3A%M%%3A%S.%f')`;
  if (isOneOf(LABEL_COLUMNS)) return `url_encode(${column}::VARCHAR)`;
  if (name === 'heat') return HEAT_SQL;
  // pandas stores whole numbers as floats once one is missing.
  return /^U?(?:BIGINT|INTEGER)$/.test(schema.get(name) ?? '') ? `${column}::VARCHAR` : `${column}::HUGEINT::VARCHAR`;
}

async function impliedRoots(db: DuckDBConnection, table: string): Promise<string[]> {
  const isStandard = rootsFor([]).map((root) => `starts_with(path, ${sqlString(`${root}/`)})`);
  const rows = await queryRows<{ root: string }>(
    db,
    `SELECT DISTINCT left(path, greatest(position - 1, 1)) AS root
     FROM (SELECT path, strpos(path, '/' || tld::VARCHAR || '/') AS position FROM ${table} WHERE NOT (${isStandard.join(' OR ')}))
     WHERE position > 0 ORDER BY root LIMIT ${MAX_ROOTS + 1}`,
  );
  if (rows.length <= MAX_ROOTS) return rows.map(({ root }) => root);
  throw new InputError(
    `The column tld implies more than the limit of ${MAX_ROOTS} roots. Drop that column, and give the roots with --root.`,
  );
}
