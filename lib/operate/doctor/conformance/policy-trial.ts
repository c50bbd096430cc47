// Puts each assumption to mmapplypolicy and to the built-in engine, and compares their lists.
import { readFileSync } from 'node:fs';
import { describeError } from '../../../base/errors.js';
import { counted } from '../../../base/text/units.js';
import { type ByteString, toText } from '../../../mover/hsm/bytes.js';
import { listPolicyPath } from '../../../site/policies.js';
import { ASSUMPTIONS, type Assumption, policyOf } from './assumptions.js';
import type { Engine, EngineOptions, Lists } from './engines.js';
import { type Claim, judge, untried, type Verdict } from './verdict.js';

export interface Engines {
  gpfs: Engine;
  builtIn: Engine;
}

/** A list, its absence, or the engine's error. */
type Answer = ByteString[] | undefined | Error;

const LISTING: Claim = { id: 'listing', text: "A scan's flags are accepted, and its listing has the expected form." };
const SUMMARY: Claim = { id: 'summary', text: "mmapplypolicy's summary counts the lines that it listed." };
const LISTING_NAME = 'gather-info';
/** Only GPFS knows these, or another assumption covers them. */
const OWN_VALUES = /\|(kballoc|create|heat|pool|misc|fileset)=[^|]*/g;

export const policiesUntried = (reason: string): Verdict[] =>
  [LISTING, SUMMARY, ...ASSUMPTIONS].map((claim) => untried(claim, reason));

export async function tryPolicies(engines: Engines, tree: string, signal: AbortSignal): Promise<Verdict[]> {
  const ask = async (engine: Engine, policy: string, options?: EngineOptions): Promise<Lists | Error> => {
    const result = await engine(policy, tree, options).catch((error: unknown) => new Error(describeError(error)));
    signal.throwIfAborted();
    return result;
  };
  const listing = readFileSync(listPolicyPath(false), 'utf8');
  const theirListing = await ask(engines.gpfs, listing);
  if (theirListing instanceof Error)
    return [
      judge(LISTING, theirListing.message),
      ...policiesUntried('The first run of mmapplypolicy failed.').slice(1),
    ];
  const verdicts = judgeListing(theirListing, await ask(engines.builtIn, listing));

  // A run of mmapplypolicy takes seconds, so most lists share one. If that fails, each is asked alone.
  const together = ASSUMPTIONS.filter(({ mayFail }) => !mayFail);
  const theirShared = await ask(engines.gpfs, policyOf(together));
  const ourShared = await ask(engines.builtIn, policyOf(together));
  for (const assumption of ASSUMPTIONS) {
    const answerOf = async (engine: Engine, shared: Lists | Error): Promise<Answer> => {
      const isAlone = assumption.mayFail || shared instanceof Error;
      return listOf(isAlone ? await ask(engine, policyOf([assumption]), assumption) : shared, assumption.id);
    };
    const theirs = await answerOf(engines.gpfs, theirShared);
    const ours = await answerOf(engines.builtIn, ourShared);
    verdicts.push(judge(assumption, difference(theirs, ours, assumption)));
  }
  return verdicts;
}

const listOf = (result: Lists | Error, name: string): Answer =>
  result instanceof Error ? result : result.lines.get(name);

function judgeListing(theirs: Lists, ours: Lists | Error): Verdict[] {
  const masked = (answer: Answer): Answer =>
    Array.isArray(answer) ? answer.map((line) => line.replace(OWN_VALUES, '|$1=')) : answer;
  const count = theirs.lines.get(LISTING_NAME)?.length ?? 0;
  return [
    judge(LISTING, difference(masked(listOf(theirs, LISTING_NAME)), masked(listOf(ours, LISTING_NAME)), {})),
    judge(SUMMARY, theirs.listed === count ? undefined : `It says ${theirs.listed}, and the list has ${count}.`),
  ];
}

function difference(
  theirs: Answer,
  ours: Answer,
  { isOrdered, error }: Pick<Assumption, 'isOrdered' | 'error'>,
): string | undefined {
  if ([theirs, ours].every((answer) => answer instanceof Error && error?.test(answer.message))) return undefined;
  if (theirs === undefined && ours === undefined) return undefined;
  if (!Array.isArray(theirs) || !Array.isArray(ours))
    return `mmapplypolicy ${describeAnswer(theirs)}\nThe built-in engine ${describeAnswer(ours)}`;
  const theirLines = theirs.map(withoutGeneration);
  const ourLines = ours.map(withoutGeneration);
  const findings = [onlyIn('mmapplypolicy', theirLines, ourLines), onlyIn('the built-in engine', ourLines, theirLines)];
  if (findings.some(Boolean)) return findings.filter(Boolean).join('\n');
  if (theirs.length !== ours.length)
    return `mmapplypolicy wrote ${theirs.length} lines, and the built-in engine ${ours.length}.`;
  if (isOrdered && theirLines.join('\n') !== ourLines.join('\n')) return 'The same files came in another order.';
  return undefined;
}

/** The built-in engine cannot learn the generation. */
const withoutGeneration = (line: ByteString): ByteString => line.replace(/^(\d+) \d+ /, '$1 * ');

function onlyIn(engine: string, lines: ByteString[], others: ByteString[]): string | undefined {
  const own = lines.filter((line) => !others.includes(line)).sort();
  return own[0] && `Only ${engine} wrote ${counted(own.length, 'line')}, such as: ${toText(own[0])}`;
}

function describeAnswer(answer: Answer): string {
  if (answer instanceof Error) return `gave an error: ${answer.message}`;
  if (answer === undefined) return 'wrote no list.';
  return `wrote ${counted(answer.length, 'line')}${answer[0] ? `, such as: ${toText(answer[0])}` : '.'}`;
}
