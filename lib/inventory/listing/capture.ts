// The output of mmapplypolicy, saved whole, with the records that an EXEC script printed among its messages.
import { InputError } from '../../base/errors.js';
import { MAX_LINE_BYTES } from './record.js';

/** After one of these, mmapplypolicy prints tables and the policy's own text, until the scripts run. */
const OPENING =
  /^(?:\xef\xbb\xbf)?(?:\[I\] )?(?:GPFS Current Data Pool|Loaded policy rules|Evaluating \S+ rules with|Summary of Rule Applicability)/m;
const PROGRESS = /^\[I\] \d{4}-\d\d-\d\d@/m;
const TROUBLE = /^(?:<\d+> )?\[[EXA](?::\d+)?\]/;
const RULE_ROW = /^\s*(?:\d+\s+){6}RULE\b/i;
const RECORD = /^(?:\xef\xbb\xbf)?[ \t]*(?:<\d+> \d|\d+[ \t]+-?\d+[ \t]+\d+[ \t].*-- |[\da-f]+:[\da-f]{16}:)/s;
/** A progress line has no end of its own, so a record can follow it. */
const AFTER_PROGRESS = /^\[I\].*?(?=<\d+> \d+ -?\d+ \d+ |(?<=\r)\d+ -?\d+ \d+ .* -- )/s;

/** The untagged lines that can also follow the records. */
const CLOSING = [
  RULE_ROW,
  /^\s*(?:Rule#|Pool_Name)\s/,
  /^\S+\s+\d+\s+\d+\s+[\d.]+%\s*$/,
  /^\s*\d+ '?skipped'? files/,
  /^\s*(?:Chose to |Predicted Data Pool|[\d,]+KB of chosen data)/,
];

export function isCapture(head: string): boolean {
  return OPENING.test(head) || PROGRESS.test(head);
}

/** Empties the lines that are messages, so that the records keep their line numbers. Errors stay, as bad lines. */
export async function* withoutMessages(path: string, blocks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let isOpening = true;
  let hasRecords = false;
  let hasMessages = false;
  const clean = (whole: string): string => {
    const line = whole.replace(AFTER_PROGRESS, '');
    if (RECORD.test(line) && !RULE_ROW.test(line)) {
      isOpening = false;
      hasRecords = true;
      return line;
    }
    isOpening ||= OPENING.test(line);
    if (TROUBLE.test(line) || !(isOpening || CLOSING.some((pattern) => pattern.test(line)))) return line;
    hasMessages = true;
    return '';
  };
  let rest = '';
  for await (const block of blocks) {
    const lines = (rest + block.toString('latin1')).split('\n');
    rest = lines.pop() ?? '';
    // Whoever reads on reports a line that is too long.
    const overlong = rest.length > MAX_LINE_BYTES ? rest : '';
    if (overlong) rest = '';
    yield Buffer.from(lines.map((line) => `${clean(line)}\n`).join('') + overlong, 'latin1');
  }
  if (rest !== '') yield Buffer.from(clean(rest), 'latin1');
  if (hasMessages && !hasRecords) {
    throw new InputError(`${path} holds the messages of mmapplypolicy, but no files. Give the list that it wrote.`);
  }
}
