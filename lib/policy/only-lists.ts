// Whether a policy can do nothing but write lists. This needs its grammar and not its types, so it also judges policies
// that only GPFS can evaluate.
import { readTextWithStrayBytes } from '../base/text/text-file.js';
import type { PolicyOptions } from './policy.js';
import { excerpt, PolicyError } from './source/diagnostic.js';
import { LIMITS } from './source/limits.js';
import { quoteForM4 } from './source/m4/quote.js';
import { expand } from './source/m4.js';
import { textOf } from './source/m4-input.js';
import { joinTokens, type Token, tokenize } from './syntax/lexer.js';
import { parseRule, splitRules } from './syntax/parser.js';
import { hasEffect } from './typing/functions.js';
import { unknownFunctionsIn } from './typing/type-expression.js';
import { expressionsOf } from './typing/type-rule.js';

export interface Judgement {
  /** `unclear`: it has no word that acts, but a part that we cannot read. `acts` includes whatever might. */
  verdict: 'lists' | 'unclear' | 'acts';
  /** Why it is not `lists`, as a clause. */
  reason: string;
  /** The commands that it runs and the functions that change a file. GPFS runs these even in a test. */
  effects: string[];
  /**
   * The judged rules without their effects, as a policy file. It needs no include and m4 changes nothing in it, so
   * GPFS sees what was judged, whatever has become of the files since.
   */
  sealed: Buffer;
  /** Whether `sealed` may still hold such a call, in text that GPFS may cut into tokens otherwise than we do. */
  mayHideEffect: boolean;
}

/** GPFS may take such a word for a keyword even where we read a name. */
const ACTING_WORDS = /\b(?:MIGRATE|DELETE|SET|RESTORE|EVENT|ENCRYPTION|COMPRESS|REPLICATE)\b/i;

/** A call of a function that has an effect, wherever it stands. A comment may come before its parenthesis. */
const EFFECT_CALL = /\b(?:system|set\w+)\s*(?:\(|\/\*|--)/i;

export function onlyLists(policyPath: string, options: PolicyOptions = {}): boolean {
  return judgePolicy(policyPath, options).verdict === 'lists';
}

/** Throws a PolicyError if the text cannot be expanded, so that nothing is known of what m4 would make of the rest. */
export function judgePolicy(file: string, { macros = {} }: PolicyOptions = {}): Judgement {
  const source = { file, text: readTextWithStrayBytes(file, LIMITS.fileBytes), includeDepth: 0 };
  const effects: string[] = [];
  const { chars } = expand(source, macros, { onEffect: (name) => effects.push(name) });
  let rules: Token[][];
  try {
    rules = splitRules(tokenize(chars, { source, offset: 0 }));
  } catch (error) {
    if (!(error instanceof PolicyError)) throw error;
    const text = textOf(chars);
    const reason = '`ilm policy check` cannot read it';
    return { verdict: 'acts', reason, effects, sealed: quoteForM4(text), mayHideEffect: EFFECT_CALL.test(text) };
  }
  const harmless = rules.map((tokens) => joinTokens(withoutEffects(tokens, effects)).trim());
  const text = `${harmless.join('\n')}\n`;
  const mayHideEffect = rules.flat().some(hasDoubtfulEdges) && EFFECT_CALL.test(text);
  const judged = { effects: [...new Set(effects)], sealed: quoteForM4(text), mayHideEffect };
  const deed = effects[0] ? `it calls ${effects[0]}` : rules.map(deedOf).find(Boolean);
  if (deed) return { ...judged, verdict: 'acts', reason: deed };
  const doubt = rules.length === 0 ? 'it has no rules' : rules.map(doubtAbout).find(Boolean);
  return { ...judged, verdict: doubt ? 'unclear' : 'lists', reason: doubt ?? '' };
}

/** Puts what each such call gives on success in its place, and adds its name to `effects`. */
function withoutEffects(tokens: Token[], effects: string[]): Token[] {
  const kept: Token[] = [];
  for (let at = 0; at < tokens.length; at++) {
    const token = tokens[at] as Token;
    if (token.kind === 'word' && hasEffect(token.value) && tokens[at + 1]?.text === '(') {
      effects.push(token.text);
      kept.push({ ...token, text: token.value === 'SYSTEM' ? '(0)' : '(TRUE)' });
      at = closingOf(tokens, at + 1);
    } else kept.push(token);
  }
  return kept;
}

function closingOf(tokens: Token[], opening: number): number {
  let open = 0;
  for (let at = opening; at < tokens.length; at++) {
    open += Number(tokens[at]?.text === '(') - Number(tokens[at]?.text === ')');
    if (open === 0) return at;
  }
  return tokens.length;
}

function hasDoubtfulEdges({ text }: Token, at: number, tokens: Token[]): boolean {
  const next = tokens[at + 1];
  return (text.startsWith('"') && text.includes("'")) || (text === '-' && next?.text === '-' && !next.followsSpace);
}

function deedOf(tokens: Token[]): string | undefined {
  for (const [at, token] of tokens.entries()) {
    const { kind, value, text } = token;
    const [next, after] = [tokens[at + 1], tokens[at + 2]];
    if (kind === 'word' && ACTING_WORDS.test(value)) return `it has a ${value} rule or clause`;
    if (kind === 'word' && /^(EXTERNAL|GROUP|TO)$/.test(value) && next?.value === 'POOL') return `it has ${value} POOL`;
    const isBlank = next?.kind === 'string' && next.value.trim() === '' && /^(word|end)$/.test(after?.kind ?? '');
    if (kind === 'word' && value === 'EXEC' && !isBlank) return 'it names a script';
    // Where GPFS ends a string or starts a comment elsewhere than we do, such text could come alive.
    if (kind === 'string' && /\bRULE\b/i.test(value) && (ACTING_WORDS.test(value) || /\bEXEC\b/i.test(value)))
      return `the string ${excerpt(text)} reads like a rule`;
    if (hasDoubtfulEdges(token, at, tokens))
      return text === '-' ? 'GPFS may take -- for a comment' : `GPFS may read the quotes of ${excerpt(text)} otherwise`;
  }
  return undefined;
}

function doubtAbout(tokens: Token[], index: number): string | undefined {
  try {
    const [unknown] = expressionsOf(parseRule(tokens, index + 1)).flatMap(unknownFunctionsIn);
    return unknown && `the function ${excerpt(unknown)} is not known`;
  } catch (error) {
    if (!(error instanceof PolicyError)) throw error;
    return `\`ilm policy check\` cannot read its rule on line ${error.diagnostics[0]?.line}`;
  }
}
