// Describes one accepted line to the kernel's parser, which then takes all lines that look the same.

import type { Escaping } from '../../inventory/listing/escaping.js';
import { attributeForKey } from '../../inventory/listing/keyed.js';
import { LINE, SLOTS, STEP } from '../../store/kernel/layout.js';

const MAX_STEPS = 40;
export const LAYOUT_BYTES: number = LINE.steps + MAX_STEPS * LINE.stepBytes;

type Step = [slot: number, textBefore: string];

/** Gives undefined for a line whose shape the kernel does not take. */
export function learnLayout(line: string, escaping: Escaping, isCrlf: boolean): Buffer | undefined {
  const steps = findSteps(line, escaping);
  if (!steps || steps.length > MAX_STEPS || steps.some(([, text]) => text.length > LINE.stepBytes - 2))
    return undefined;
  const layout = Buffer.alloc(LAYOUT_BYTES);
  layout[LINE.isPercent] = Number(escaping === 'percent');
  layout[LINE.isCrlf] = Number(isCrlf);
  const time = escaping === 'percent' ? /-\d\d( |%20)\d\d(:|%3A)\d\d/.exec(line) : undefined;
  writeTimeForm(layout.subarray(LINE.timeForm), time?.[1] ?? ' ', time?.[2] ?? ':');
  steps.forEach(([slot, text], at) => {
    layout.set([slot, text.length, ...Buffer.from(text, 'latin1')], LINE.steps + at * LINE.stepBytes);
  });
  return layout;
}

function findSteps(line: string, escaping: Escaping): Step[] | undefined {
  const [bar, equals] = escaping === 'percent' ? ['\\||%7C', '=|%3D'] : ['\\|', '='];
  const match = new RegExp(`^\\d+ \\d+ (\\d+)( +)(${bar})(.*?) -- `).exec(line);
  const [, snapshotId, gap = '', separator = '|', show = ''] = match ?? [];
  const fields = show.split(separator);
  if (!match || fields.pop() !== '') return undefined;
  const steps: Step[] = [
    [SLOTS.indexOf('inode'), ''],
    [SLOTS.indexOf('generation'), ' '],
  ];
  // Among live files, a snapshot's line is left to the checked parser, which takes note of it.
  if (snapshotId !== '0') steps.push([STEP.skippedInteger, ' ']);
  let lead = snapshotId === '0' ? ` 0${gap}` : gap;
  for (const field of fields) {
    const [prefix, key = ''] = new RegExp(`^(\\w+)(?:${equals})`).exec(field) ?? [];
    if (prefix === undefined || key === 'path') return undefined;
    const name = attributeForKey(key);
    steps.push([name ? SLOTS.indexOf(name) : STEP.skippedLabel, lead + separator + prefix]);
    lead = '';
  }
  return [...steps, [STEP.last, `${separator} -- `]];
}

function writeTimeForm(form: Buffer, space: string, colon: string): void {
  const shape = `####-##-##${space}##${colon}##${colon}##.######`;
  [shape.slice(0, 16), shape.slice(-16)].forEach((half, at) => {
    form.write(half, at * 32, 'latin1');
    form.set(
      [...half].map((char) => (char === '#' ? 0 : 0xff)),
      at * 32 + 16,
    );
  });
  const hour = 10 + space.length;
  form.set([hour, hour + 2 + colon.length, shape.length], 64);
}
