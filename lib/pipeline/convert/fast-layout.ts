// Tells the kernel's parser which SHOW texts to take. It must read a line as the checked parser does, or decline it.
import type { Kernel } from '../../store/kernel/kernel.js';
import { FORM, FORM_BYTES, LAYOUT_BYTES, MAX_LAYOUTS } from '../../store/kernel/layout.js';
import type { Dialect } from '../dialects/dialect.js';
import { keyedLayout } from '../dialects/keyed-layout.js';
import type { Layout } from '../dialects/layout.js';
import { compileSteps } from './layout-steps.js';
import { hasSnapshotId } from './views.js';

export class FastLayouts {
  /** The kernel's description of the listing's lines. */
  readonly form: number;
  private known: Buffer[] = [];

  constructor(
    private readonly kernel: Kernel,
    private readonly dialect: Dialect,
    isCrlf: boolean,
  ) {
    this.form = kernel.allocateZeroed(FORM_BYTES);
    kernel.bytes[this.form + FORM.isPercent] = Number(dialect.escaping === 'percent');
    kernel.bytes[this.form + FORM.isCrlf] = Number(isCrlf);
  }

  get isEmpty(): boolean {
    return this.known.length === 0;
  }

  /** Takes a line that the checked parser has accepted, as a string of bytes. */
  learn(line: string): void {
    const { bytes } = this.kernel;
    const learned = this.layoutsFor(line).flatMap((layout) => compileSteps(layout) ?? []);
    const older = this.known.filter((steps) => !learned.some((other) => other.equals(steps)));
    this.known = [...learned, ...older].slice(0, MAX_LAYOUTS);
    for (const [at, steps] of this.known.entries()) bytes.set(steps, this.form + FORM.layouts + at * LAYOUT_BYTES);
    bytes[this.form + FORM.layoutCount] = this.known.length;
    // Among live files, a snapshot's line is left to the checked parser, which takes note of it.
    bytes[this.form + FORM.takesSnapshotIds] = Number(hasSnapshotId(line));
  }

  private layoutsFor(line: string): Layout[] {
    const { dialect } = this;
    if (dialect.kind === 'keyed') return [keyedLayout(line, dialect.escaping)];
    if (dialect.kind === 'records') return [];
    // A line that fits two layouts is a bad one, which the kernel would not notice.
    return dialect.layouts.filter((layout) =>
      dialect.layouts.every((other) => other === layout || areApart(layout, other)),
    );
  }
}

/** Whether no line can fit both, as the texts at their starts or at their ends show. */
function areApart(first: Layout, second: Layout): boolean {
  const head = ([field]: Layout): string => (field?.kind === 'text' ? field.text.replace(/^[ \t]+/, '') : '');
  const tail = (layout: Layout): string => {
    const field = layout.at(-1);
    // A shown name lets the checked parser end the SHOW text elsewhere.
    const isFixed = field?.kind === 'text' && !layout.some(({ kind }) => kind === 'path' || kind === 'name');
    return isFixed ? field.text.replace(/[ \t]+$/, '') : '';
  };
  const startAlike = head(first).startsWith(head(second)) || head(second).startsWith(head(first));
  const endAlike = tail(first).endsWith(tail(second)) || tail(second).endsWith(tail(first));
  return !startAlike || !endAlike;
}
