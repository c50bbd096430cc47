// Compiles a layout into the kernel's steps. The checked parser backtracks and the kernel does not, so a layout is
// refused unless the first choice at each field is also the only one that the kernel can make.
import { MAX_STEPS, READ_AS, SLOTS, STEP, WORD_BYTES } from '../../store/kernel/layout.js';
import { LABEL_COLUMNS, TIME_COLUMNS } from '../../store/snapshot/columns.js';
import type { Field, Layout } from '../dialects/layout.js';

type ValueField = Exclude<Field, { kind: 'text' }>;

interface Step {
  /** Absent for the text before the first field. */
  field?: ValueField;
  after: string;
}

const MAX_WORDS = (STEP.after - STEP.words) / WORD_BYTES;
const NO_SLOT = 255;

/** Undefined for a layout that the kernel cannot take. */
export function compileSteps(layout: Layout): Buffer | undefined {
  const steps: Step[] = [{ after: '' }];
  for (const field of layout) {
    const last = steps.at(-1) as Step;
    if (field.kind !== 'text') steps.push({ field, after: '' });
    else last.after += field.text;
  }
  // Both parsers pass over blanks at the start.
  steps[0] = { after: steps[0]?.after.replace(/^[ \t]+/, '') ?? '' };
  const compiled = steps.map((step, at) => compileStep(step, at === steps.length - 1));
  if (steps.length > MAX_STEPS || !compiled.every((step) => step !== undefined)) return undefined;
  return Buffer.concat(compiled);
}

function compileStep({ field, after }: Step, isLast: boolean): Buffer | undefined {
  const kind = kindOf(field);
  const words = wordsOf(field);
  const isPadded = field?.kind === 'value' && field.isPadded === true;
  const endsByItself = isPadded && kind !== READ_AS.label && words.length === 0;
  // What follows a value must not pass for more of it.
  const isEndClear = !field || (after === '' ? isLast || endsByItself : /^[^\w.+]/.test(after));
  const rest = isPadded ? after.replace(/^ +/, '') : after;
  const fits =
    after.length < STEP.bytes - STEP.after &&
    words.length <= MAX_WORDS &&
    words.flat().every((word) => word.length < WORD_BYTES / 2 && !word.includes('\0'));
  if (kind === undefined || !isEndClear || !fits || after.includes('\0')) return undefined;
  const step = Buffer.alloc(STEP.bytes);
  const putText = (text: string, at: number): void => {
    step[at] = step.write(text, at + 1, 'latin1');
  };
  step[STEP.kind] = kind;
  step[STEP.slot] = field && 'attribute' in field ? SLOTS.indexOf(field.attribute) : NO_SLOT;
  step[STEP.isLast] = Number(isLast);
  step[STEP.stop] = after.charCodeAt(0) || 0;
  step[STEP.padding] = isPadded ? 1 + Math.max(after.length - rest.length, Number(after === '' && !isLast)) : 0;
  step[STEP.wordCount] = words.length;
  if (field?.kind === 'count') {
    step.writeBigInt64LE(BigInt(field.origin), STEP.origin);
    step.writeDoubleLE(field.step, STEP.scale);
  }
  for (const [at, [word, misc]] of words.entries()) {
    putText(word, STEP.words + at * WORD_BYTES);
    putText(misc, STEP.words + (at + 0.5) * WORD_BYTES);
  }
  putText(rest, STEP.after);
  return step;
}

function kindOf(field: ValueField | undefined): number | undefined {
  if (!field) return READ_AS.nothing;
  const isAmong = (names: readonly string[]): boolean => 'attribute' in field && names.includes(field.attribute);
  switch (field.kind) {
    case 'value':
      if (isAmong(LABEL_COLUMNS)) return READ_AS.label;
      if (isAmong(TIME_COLUMNS)) return READ_AS.time;
      return field.attribute === 'heat' ? READ_AS.number : READ_AS.integer;
    case 'count':
      return isAmong(TIME_COLUMNS) && Math.abs(Number(field.origin)) < 1e18 ? READ_AS.count : undefined;
    case 'state':
      return READ_AS.word;
    case 'unread':
      return field.isNumber ? READ_AS.number : READ_AS.text;
    default:
      return READ_AS[field.kind];
  }
}

/** The words that may stand in a field's place, each with the MISC_ATTRIBUTES that it means, if any. */
function wordsOf(field: ValueField | undefined): [word: string, misc: string][] {
  if (field?.kind === 'state') return field.labels;
  return field?.kind === 'value' && field.absent !== undefined ? [[field.absent, '']] : [];
}
