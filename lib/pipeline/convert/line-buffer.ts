import { MAX_LINE_BYTES } from '../../inventory/listing/record.js';
import type { Kernel } from '../../store/kernel/kernel.js';

const SLICE_BYTES = 1 << 19;

export class LineTooLong extends Error {}

/** Brings text into kernel memory. The whole lines not yet taken lie between `position` and `end`. */
export class LineBuffer {
  position: number;
  end: number;
  private filled: number;
  private pending: Buffer = Buffer.alloc(0);
  private readonly start: number;
  private readonly kernel: Kernel;
  private readonly blocks: AsyncIterator<Buffer>;

  constructor(kernel: Kernel, text: AsyncIterable<Buffer>) {
    this.kernel = kernel;
    this.blocks = text[Symbol.asyncIterator]();
    this.start = kernel.allocate(MAX_LINE_BYTES + SLICE_BYTES + 128);
    this.position = this.end = this.filled = this.start;
  }

  /** Returns whether there are lines, fetching more once all are taken. */
  async hasLines(): Promise<boolean> {
    if (this.position < this.end) return true;
    this.kernel.bytes.copyWithin(this.start, this.end, this.filled);
    this.filled -= this.end - this.start;
    this.position = this.end = this.start;
    while (this.end === this.start) {
      if (this.filled - this.start > MAX_LINE_BYTES) throw new LineTooLong();
      if (!(await this.fetch())) return false;
    }
    return true;
  }

  /** The next line, without its newline. */
  takeLine(): Buffer {
    const rest = this.kernel.bytes.subarray(this.position, this.end);
    const line = rest.subarray(0, rest.indexOf(10));
    if (line.length > MAX_LINE_BYTES) throw new LineTooLong();
    this.position += line.length + 1;
    return line;
  }

  async skipLines(count: number): Promise<void> {
    for (let left = count; left > 0 && (await this.hasLines()); ) {
      const present = this.kernel.wasm.countLines(this.position, this.end);
      if (present <= left) this.position = this.end;
      else for (let taken = 0; taken < left; taken++) this.takeLine();
      left -= present;
    }
  }

  async close(): Promise<void> {
    await this.blocks.return?.();
  }

  private async fetch(): Promise<boolean> {
    if (this.pending.length === 0) {
      const next = await this.blocks.next();
      if (next.done && this.filled === this.start) return false;
      // The last line may lack its newline.
      this.pending = next.done ? Buffer.from('\n') : next.value;
    }
    const slice = this.pending.subarray(0, SLICE_BYTES);
    this.pending = this.pending.subarray(slice.length);
    this.kernel.bytes.set(slice, this.filled);
    const lastNewline = slice.lastIndexOf(10);
    if (lastNewline >= 0) this.end = this.filled + lastNewline + 1;
    this.filled += slice.length;
    return true;
  }
}
