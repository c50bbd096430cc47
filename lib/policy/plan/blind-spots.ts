// On GPFS the built-in scanner sees only what POSIX shows. It knows no pools, filesets or heat, and the HSM state
// only of the built-in mover's files.
import type { Manifest } from '../../store/snapshot/manifest.js';
import { definitionOf } from '../check/names.js';
import { fail } from '../source/diagnostic.js';
import { selectsFiles } from '../syntax/rule.js';
import { NGENEA_UUID } from '../typing/attributes.js';
import { type Expr, partsOf, stringOf } from '../typing/expr.js';
import type { Rule } from '../typing/type-rule.js';

const REMEDY = 'Scan as root, so that mmapplypolicy is used';

/** Only mmapplypolicy can learn generation numbers, which tells the built-in scans that lack `unseen`. */
export function isBlindToGpfs({ scan, attributes, rows }: Pick<Manifest, 'scan' | 'attributes' | 'rows'>): boolean {
  return scan?.unseen !== undefined || (scan?.mount?.type === 'gpfs' && rows > 0 && !attributes.includes('generation'));
}

/** Fails for a rule that chooses by pool or fileset. Gives warnings for those that may merely miss something. */
export function checkBlindSpots(rules: Rule[]): string[] {
  return rules.filter(selectsFiles).flatMap((rule) => {
    const parts = [rule.where, rule.weight, rule.size].flatMap((expr) => partsOf(expr));
    const find = (name: string): Expr | undefined =>
      parts.find((part) => part.kind === 'attribute' && part.name === name);
    const isFromExternal = definitionOf(rules, 'external pool', rule.fromPool?.text) !== undefined;
    const needs = {
      pool: (isFromExternal ? undefined : rule.fromPool) ?? find('POOL_NAME')?.syntax,
      fileset: rule.filesets?.[0] ?? find('FILESET_NAME')?.syntax,
      heat: find('FILE_HEAT')?.syntax,
    };
    for (const [what, place] of Object.entries(needs)) {
      if (!place) continue;
      const message = `The rule ${rule.name} needs each file's ${what}, which the built-in scanner cannot read on GPFS.`;
      fail(place.at, message, `${REMEDY}, or change the rule.`, 'missing');
    }
    const testsFlags = isFromExternal || find('MISC_ATTRIBUTES') || parts.some(testsNgenea);
    const misses = [
      testsFlags && 'tests flags such as M, V and X, which the built-in scanner may miss on GPFS',
      rule.threshold &&
        "has a THRESHOLD, and the built-in scanner counts every file on GPFS as being in the pool 'system'",
      rule.show &&
        showsUnseen(rule.show) &&
        'shows a pool, fileset, heat or flags, which the built-in scanner cannot read on GPFS',
    ];
    return misses.flatMap((miss) => (miss ? `The rule ${rule.name} ${miss}. ${REMEDY}.` : []));
  });
}

function testsNgenea(part: Expr): boolean {
  return part.kind === 'probe' && stringOf(part.args[0]) === NGENEA_UUID;
}

function showsUnseen(show: Expr): boolean {
  return partsOf(show).some(
    (part) => part.kind === 'attribute' && /^(POOL_NAME|FILESET_NAME|FILE_HEAT|MISC_ATTRIBUTES)$/.test(part.name),
  );
}
