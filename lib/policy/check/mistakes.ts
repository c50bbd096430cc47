// Warnings about policies that are valid but probably not what their author meant.
import { excerpt, type Finding } from '../source/diagnostic.js';
import { nearMiss } from '../source/near-miss.js';
import { isQuota } from '../syntax/rule.js';
import { PLACEMENT_ATTRIBUTES, PROBED_ATTRIBUTES } from '../typing/attributes.js';
import { argsOf, type Expr, needsGpfs, partsOf, stringOf, textOfExpr } from '../typing/expr.js';
import { hasEffect } from '../typing/functions.js';
import { expressionsOf, type Rule } from '../typing/type-rule.js';
import { definitionOf, listFindings, poolFindings } from './names.js';
import { neverMatching } from './never-matches.js';
import { strayByteFindings } from './stray-bytes.js';

export function findMistakes(rules: Rule[], macroNames: string[], knownPools: string[]): Finding[] {
  const parts = rules.flatMap(expressionsOf).flatMap((expr) => partsOf(expr));
  return [
    unknownNames(parts, macroNames),
    beyondReach(parts, rules),
    rules.flatMap(strayByteFindings),
    poolFindings(rules, knownPools),
    listFindings(rules),
    neverMatching(rules),
    rules.flatMap(patternFindings),
    rules.flatMap(deletesEverything),
    migratesStubs(rules),
    ngeneaOrder(rules),
    missingDefault(rules),
    rules.flatMap(unknownAtCreation),
    rules.flatMap(doubleQuotes),
  ].flat();
}

const HABITS: Record<string, string> = {
  ATIME: 'ACCESS_TIME',
  MTIME: 'MODIFICATION_TIME',
  CTIME: 'CHANGE_TIME',
  UID: 'USER_ID',
  GID: 'GROUP_ID',
  SIZE: 'FILE_SIZE',
  PATH: 'PATH_NAME',
  FILE_NAME: 'NAME',
};

function firstOfEach<T extends { name: string }>(items: T[]): T[] {
  return [...new Map(items.toReversed().map((item) => [item.name, item])).values()].reverse();
}

function unknownNames(parts: Expr[], macroNames: string[]): Finding[] {
  const unknown = firstOfEach(parts.filter((part) => part.kind === 'unknown')).slice(0, 100);
  return unknown.map(({ name, syntax }) => {
    const meant = HABITS[name.toUpperCase()] ?? nearMiss(name, macroNames);
    const other =
      meant === name
        ? ', or move its define above this line.'
        : meant
          ? `. Or did you mean ${meant}?`
          : ', or define it.';
    return {
      at: syntax.at,
      code: 'unknown-name',
      message: `${excerpt(name)} is neither an attribute nor a macro, so it needs a value from -M.`,
      suggestion: `Pass -M ${excerpt(name)}=VALUE${other}`,
    };
  });
}

function beyondReach(parts: Expr[], rules: Rule[]): Finding[] {
  const probes = firstOfEach(parts.filter((part) => part.kind === 'probe').filter(needsGpfs));
  const names = [
    ...probes.map((probe) => ({ text: textOfExpr(probe), at: probe.syntax.at, advice: adviceOn(probe.name) })),
    ...rules.flatMap(({ quotaClass }) =>
      isQuota(quotaClass) ? [{ ...quotaClass, text: `THRESHOLD '${quotaClass.text}'`, advice: '' }] : [],
    ),
  ];
  const suggestion = '`ilm plan` and `ilm apply-policy` stop with an error where they would need it.';
  return names.map(({ text, at, advice }) => ({
    at,
    code: 'gpfs-only',
    message: `Only GPFS can evaluate ${excerpt(text)}.`,
    suggestion: suggestion + advice,
  }));
}

function adviceOn(name: string): string {
  if (hasEffect(name)) return ' GPFS may run it even under -I test.';
  return name.startsWith('UNIT ') ? ' Months and years have no fixed length, so write the interval in DAYS.' : '';
}

/** Patterns that are valid but seldom mean what their author thinks. */
function patternFindings(rule: Rule): Finding[] {
  return partsOf(rule.where).flatMap((part): Finding[] => {
    const pattern = (argsOf(part, 'LIKE') ?? argsOf(part, 'REGEX'))?.[1];
    const warn = (message: string, suggestion: string): Finding[] => [
      { at: (pattern ?? part).syntax.at, code: 'pattern', message, suggestion },
    ];
    if (pattern?.syntax.tokens()[0]?.lostBrackets) {
      return warn(
        `m4 removes brackets, which leaves ${textOfExpr(pattern)}.`,
        'Double them to keep one pair: [[a-z]].',
      );
    }
    const isGlob = argsOf(part, 'LIKE') && /^[^%*]*\*[^%]*$/.test(stringOf(pattern) ?? '');
    return isGlob ? warn('In LIKE, * matches only an asterisk.', 'Write % for any text and _ for one character.') : [];
  });
}

function deletesEverything({ kind, where, name, at }: Rule): Finding[] {
  if (kind !== 'delete' || where) return [];
  const message = `The rule ${name} is a DELETE with no WHERE, so it takes every file that reaches it.`;
  return [{ at, code: 'delete-all', message, suggestion: 'Add a WHERE clause. Write WHERE TRUE if that is meant.' }];
}

/** Whether the rule asks about a file's HSM state in any of the usual ways. */
function testsState({ where }: Rule): boolean {
  return partsOf(where).some((part) => {
    if (part.kind === 'probe') return stringOf(part.args[0])?.startsWith('dmapi.');
    const [subject, pattern] = ['LIKE', 'REGEX', 'COUNTSUBSTR'].flatMap((name) => argsOf(part, name) ?? []);
    return subject?.kind === 'attribute' && subject.name === 'MISC_ATTRIBUTES' && /[MV]/.test(stringOf(pattern) ?? 'V');
  });
}

function migratesStubs(rules: Rule[]): Finding[] {
  const shield = rules.findIndex((rule) => rule.kind === 'exclude' && testsState(rule));
  return (shield < 0 ? rules : rules.slice(0, shield))
    .filter(
      (rule) => rule.kind === 'migrate' && definitionOf(rules, 'external pool', rule.toPool?.text) && !testsState(rule),
    )
    .map(({ at, name }) => ({
      at,
      code: 'migrates-stubs',
      message: `The rule ${name} does not exclude files that are already migrated, so each run chooses them again.`,
      suggestion: "Add the condition MISC_ATTRIBUTES NOT LIKE '%V%'.",
    }));
}

const mentionsNgenea = ({ tokens }: Rule): boolean =>
  tokens.some(({ text }) => /ngenea|ngrecall|dmapi\.APX/i.test(text));

/** In a file system's installed policy, nothing may come before the vendor's rules for transparent recall. */
function ngeneaOrder(rules: Rule[]): Finding[] {
  const hasEvents = rules.some((rule) => rule.kind === 'event' && mentionsNgenea(rule));
  const isVendors = (rule: Rule): boolean => mentionsNgenea(rule) || (hasEvents && rule.kind === 'event');
  const first = rules.findIndex((rule) => !isVendors(rule) && (hasEvents || rule.kind.endsWith('placement')));
  const late = rules.slice(first).find((rule) => (hasEvents ? rule.kind === 'event' : isVendors(rule)));
  if (first < 0 || !late) return [];
  const message = `Ngenea's rules are not first: the rule ${rules[first]?.name} comes before ${late.name}.`;
  const suggestion = 'Move them to the top. Transparent recall depends on it.';
  return [{ at: late.at, code: 'ngenea-not-first', message, suggestion }];
}

function missingDefault(rules: Rule[]): Finding[] {
  const last = rules.findLast(({ kind }) => kind === 'placement');
  const hasCondition = last?.where && !(last.where.kind === 'literal' && last.where.value);
  if (!last || !(hasCondition || last.when || last.filesets || last.limit)) return [];
  const message = 'The placement rules do not end in a default, so creating a file that matches none can fail.';
  return [
    { at: last.at, code: 'no-default-placement', message, suggestion: "End with RULE 'default' SET POOL 'system'." },
  ];
}

function unknownAtCreation(rule: Rule): Finding[] {
  const parts = rule.kind === 'placement' ? expressionsOf(rule).flatMap((expr) => partsOf(expr)) : [];
  const ofFile = parts.filter((part) => part.kind === 'attribute' || part.kind === 'probe');
  const unknown = ofFile.filter(({ kind, name }) =>
    kind === 'attribute'
      ? !PLACEMENT_ATTRIBUTES.includes(name)
      : name in PROBED_ATTRIBUTES || /^(GET)?XATTR/.test(name),
  );
  return firstOfEach(unknown).map(({ name, syntax }) => ({
    at: syntax.at,
    code: 'placement-attribute',
    message: `${name} is not known when a file is created, so a placement rule cannot go by it.`,
    suggestion: `Use ${PLACEMENT_ATTRIBUTES.join(', ')}, or move the files later with a MIGRATE rule.`,
  }));
}

function doubleQuotes({ tokens }: Rule): Finding[] {
  // IBM itself writes the argument of SetWADFG in double quotes.
  const quoted = tokens.filter(({ text }, at) => text.startsWith('"') && tokens[at - 2]?.value !== 'SETWADFG');
  return quoted.slice(0, 1).map(({ at, text }) => ({
    at,
    code: 'quotes',
    message: `${excerpt(text)} is in double quotes, which GPFS may not take for a string.`,
    suggestion: "Write strings in single quotes: '...'.",
  }));
}
