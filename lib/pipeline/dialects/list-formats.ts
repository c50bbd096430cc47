import { InputError } from '../../base/errors.js';
import type { Escaping } from '../../inventory/listing/escaping.js';
import { definitionOf } from '../../policy/check/names.js';
import { readPolicy } from '../../policy/policy.js';
import { isExclusion } from '../../policy/syntax/rule.js';
import type { Rule } from '../../policy/typing/type-rule.js';
import type { Attribute } from '../../store/snapshot/columns.js';
import type { Field, Layout } from './layout.js';
import { showLayout } from './show-layout.js';

/** How the lines of one of a policy's lists look. Its rules may each show something else. */
export interface ListFormat {
  name: string;
  escaping: Escaping;
  layouts: Layout[];
  warnings: string[];
}

/** The formats of the lists that a policy writes. `isWanted` narrows them to those it accepts, if there are any. */
export async function listFormats(
  { policy: policyPath, macros, acq }: { policy: string; macros?: Record<string, string>; acq: string },
  isWanted: (name: string) => boolean,
): Promise<ListFormat[]> {
  const { rules } = readPolicy(policyPath, { macros, isForListFormats: true });
  const writers = rules.filter((rule) => externalOf(rule, rules) ?? (rule.kind === 'list' && !isExclusion(rule)));
  const nameOf = (rule: Rule): string => (externalOf(rule, rules) ?? rule).subject?.text ?? '';
  const names = [...new Set(writers.map(nameOf))];
  if (names.length === 0)
    throw new InputError(`${policyPath} has no LIST rule. Give the policy that wrote the listing.`);
  const formats: ListFormat[] = [];
  for (const name of names.some(isWanted) ? names.filter(isWanted) : names) {
    const own = writers.filter((rule) => nameOf(rule) === name);
    const shown = await Promise.all(own.map((rule) => showLayout(rule, acq)));
    formats.push({
      name,
      escaping: own.some((rule) => externalOf(rule, rules)?.escape) ? 'percent' : 'backslash',
      layouts: [...new Map(shown.map(({ layout }) => [JSON.stringify(layout), layout])).values()],
      warnings: [
        ...new Set(shown.flatMap(({ warnings }) => warnings)),
        ...missingColumns(shown.flatMap(({ layout }) => layout)),
      ],
    });
  }
  return formats;
}

const MAIN_COLUMNS: Attribute[] = ['size', 'kballoc', 'access', 'modify', 'uid', 'gid'];

function missingColumns(fields: Field[]): string[] {
  const missing = MAIN_COLUMNS.filter(
    (name) => !fields.some((field) => 'attribute' in field && field.attribute === name),
  );
  if (missing.length === 0) return [];
  return [`The listing does not show ${missing.join(', ')}. Churn and reports leave out the figures that need them.`];
}

function externalOf(rule: Rule, rules: Rule[]): Rule | undefined {
  if (isExclusion(rule)) return undefined;
  if (rule.kind === 'list') return definitionOf(rules, 'external list', rule.subject?.text);
  return (
    definitionOf(rules, 'external pool', rule.toPool?.text) ?? definitionOf(rules, 'external pool', rule.fromPool?.text)
  );
}
