import { describeError } from '../../base/errors.js';

export interface Finding {
  /** `warn` is for what works but may not be as meant, and `fail` for what will stop a run. */
  status: 'ok' | 'warn' | 'fail';
  text: string;
  /** How to put it right. */
  fix?: string;
}

export interface Check<Subject> {
  name: string;
  /** Gives nothing where the check does not apply. An error counts as a failure. */
  examine(subject: Subject): Finding[] | Promise<Finding[]>;
}

export interface NamedFinding extends Finding {
  check: string;
}

export const ok = (text: string): Finding => ({ status: 'ok', text });
export const warn = (text: string, fix: string): Finding => ({ status: 'warn', text, fix });
export const fail = (text: string, fix: string): Finding => ({ status: 'fail', text, fix });

/** Our errors end with their remedy. */
export function failureOf(error: unknown): Finding {
  const message = describeError(error);
  const [, text = message, fix = 'Correct that, then run `ilm doctor` again.'] =
    /^(.*\.) ([A-Z][^\n]*)$/.exec(message) ?? [];
  return fail(text, fix);
}

export async function runChecks<Subject>(checks: Check<Subject>[], subject: Subject): Promise<NamedFinding[]> {
  const results = checks.map(async ({ name, examine }) => {
    const findings = await (async (): Promise<Finding[]> => examine(subject))().catch((error: unknown) => [
      failureOf(error),
    ]);
    return findings.map((finding) => ({ check: name, ...finding }));
  });
  return (await Promise.all(results)).flat();
}
