import { createHash } from 'node:crypto';
import { readTextWithStrayBytes } from '../base/text/text-file.js';
import { findMistakes } from './check/mistakes.js';
import { checkNames } from './check/names.js';
import { strayByteFindings } from './check/stray-bytes.js';
import { type Diagnostic, type Finding, fail, locate, PolicyError, type Source } from './source/diagnostic.js';
import { LIMITS } from './source/limits.js';
import { expand } from './source/m4.js';
import { joinTokens, tokenize } from './syntax/lexer.js';
import { parseRule, splitRules } from './syntax/parser.js';
import { type Rule, typeRule } from './typing/type-rule.js';

export interface PolicyOptions {
  /** The values of `-M`. */
  macros?: Record<string, string>;
  /** Disk pools that are known to exist. */
  pools?: string[];
  /** Leaves out what chooses files, for a reader of lists, who needs only SHOW and the EXTERNAL rules. */
  isForListFormats?: boolean;
}

export interface Policy {
  /** The policy file, then those that it includes. */
  files: string[];
  /** SHA-256 of the rules after macro expansion, without comments or layout. */
  digest: string;
  rules: Rule[];
  warnings: Diagnostic[];
}

export interface CheckedPolicy extends Policy {
  /** If there are any, `rules` holds only those that could be read. */
  errors: Diagnostic[];
}

/** Reads a policy, or throws a PolicyError. It runs nothing and changes nothing. */
export function readPolicy(path: string, options: PolicyOptions = {}): Policy {
  return parsePolicy(readTextWithStrayBytes(path, LIMITS.fileBytes), path, options);
}

export function parsePolicy(text: string, file: string, options: PolicyOptions = {}): Policy {
  const { errors, ...policy } = checkPolicyText(text, file, options);
  if (errors.length > 0) throw new PolicyError(errors);
  return policy;
}

/** As `readPolicy`, but errors in the text are returned. */
export function checkPolicy(path: string, options: PolicyOptions = {}): CheckedPolicy {
  return checkPolicyText(readTextWithStrayBytes(path, LIMITS.fileBytes), path, options);
}

/** `file` names the text in messages, and includes are looked for beside it. */
export function checkPolicyText(text: string, file: string, options: PolicyOptions = {}): CheckedPolicy {
  const result: CheckedPolicy = { files: [file], digest: '', rules: [], errors: [], warnings: [] };
  const findings: Finding[] = [];
  collect(result.errors, () => readRules({ file, text, includeDepth: 0 }, options, result, findings));
  const inOrder = (a: Finding, b: Finding): number => (a.at.via ?? a.at).offset - (b.at.via ?? b.at).offset;
  const warnings = findings.sort(inOrder).slice(0, LIMITS.diagnostics);
  return { ...result, warnings: warnings.map((finding) => locate(finding, 'warning')) };
}

const WITHOUT_CHOICE = { when: undefined, where: undefined, weight: undefined, size: undefined, action: undefined };

function readRules(source: Source, options: PolicyOptions, result: CheckedPolicy, findings: Finding[]): void {
  const { rules, errors } = result;
  const start = { source, offset: 0 };
  const { chars, files, macroNames } = expand(source, options.macros ?? {}, { warnings: findings });
  const tokens = tokenize(chars, start);
  result.files = files;
  result.digest = createHash('sha256').update(joinTokens(tokens)).digest('hex');
  for (const [index, ruleTokens] of splitRules(tokens).entries()) {
    if (errors.length >= LIMITS.diagnostics) break;
    collect(errors, () => {
      const rule = parseRule(ruleTokens, index + 1);
      const [stray] = options.isForListFormats ? strayByteFindings({ tokens: rule.show?.tokens() ?? [] }) : [];
      if (stray) fail(stray.at, stray.message, stray.suggestion, stray.code);
      rules.push(typeRule(options.isForListFormats ? { ...rule, ...WITHOUT_CHOICE } : rule));
    });
  }
  if (rules.length + errors.length === 0)
    fail(start, 'The policy has no rules.', 'Add a RULE, or check that it is the right file.');
  collect(errors, () => checkNames(rules));
  // A rule that could not be read may be the one that defines or uses a pool.
  const isSure = ({ code }: Finding): boolean => errors.length === 0 || !/^(unused|undefined|no-default)/.test(code);
  for (const finding of findMistakes(rules, macroNames, options.pools ?? []).filter(isSure)) findings.push(finding);
}

function collect(errors: Diagnostic[], action: () => unknown): void {
  try {
    action();
  } catch (error) {
    if (!(error instanceof PolicyError)) throw error;
    errors.push(...error.diagnostics);
  }
}
