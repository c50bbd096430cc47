import { compile } from '../../policy/sql/compile.js';
import { NGENEA_UUID } from '../../policy/typing/attributes.js';
import { argsOf, type Expr, partsOf, stringOf } from '../../policy/typing/expr.js';
import type { Rule } from '../../policy/typing/type-rule.js';
import type { Field } from './layout.js';

const STATES = ['', 'M', 'MV'];

/** The states in which a file has each of the attributes that HSM products set. */
const MARKERS: ReadonlyMap<string | undefined, string[]> = new Map([
  [NGENEA_UUID, ['M', 'MV']],
  ['dmapi.IBMPMig', ['M']],
  ['dmapi.IBMObj', ['MV']],
]);

function dependsOnStateAlone(part: Expr): boolean {
  if (part.kind === 'attribute') return part.name === 'MISC_ATTRIBUTES';
  if (part.kind === 'probe') return part.name === 'XATTR' && MARKERS.has(stringOf(part.args[0]));
  return part.kind === 'literal' || (part.kind === 'call' && part.name !== 'RAND');
}

/** Learns the words that a CASE uses for the HSM states, by evaluating it for a file in each. */
export async function stateField(expr: Expr, { directoriesPlus }: Rule): Promise<Field | undefined> {
  if (!argsOf(expr, 'CASE') || !partsOf(expr).every(dependsOnStateAlone)) return undefined;
  const { queryRows, withDuckDb } = await import('../../base/duckdb.js');
  const selects = STATES.map((state) => {
    const probe = ({ args }: { args: Expr[] }): string =>
      MARKERS.get(stringOf(args[0]))?.includes(state) ? "'x'" : 'NULL::VARCHAR';
    const sql = compile(expr, { now: new Date(), attributes: ['misc'], probe });
    return `(SELECT ${sql} FROM (SELECT 'FAu${state}' AS misc))`;
  });
  const [row] = await withDuckDb((db) => queryRows<{ words: (string | null)[] }>(db, `SELECT [${selects}] AS words`), {
    threads: 1,
  });
  const words = row?.words.flatMap((word) => (word === null ? [] : [Buffer.from(word).toString('latin1')])) ?? [];
  if (words.length < STATES.length || words.slice(0, 2).includes(words[2] ?? '')) return undefined;
  // Where the kind of entry is not known, `u` keeps the value from being empty. Every ordinary file has that letter.
  const kind = directoriesPlus ? 'u' : 'F';
  return { kind: 'state', labels: words.map((word, at) => [word, kind + STATES[at]]) };
}
