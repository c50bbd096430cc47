import { readFileSync } from 'node:fs';
import { packagePath } from '../../base/package.js';

type Address = number;
type Global<T> = { readonly value: T };

/** The exports of assembly/, where each is explained. */
interface Exports {
  memory: WebAssembly.Memory;
  heapStart(): Address;
  countLines(start: Address, end: Address): number;
  hasDotName(start: Address, end: Address): number;

  setRoots(list: Address): void;
  setSeed(seed: bigint): void;
  finishRow(row: Address, end: Address): number;
  parseLines(form: Address, start: Address, end: Address, row: Address, rowLimit: Address, maxLines: number): Address;
  nextRow: Global<Address>;
  linesTaken: Global<number>;

  sortRows(start: Address, end: Address, items: Address): void;
  listItems(list: Address, count: number, items: Address): void;
  gatherBlock(items: Address, count: number, to: Address, limit: number): number;
  blockBytes: Global<number>;
  blockHash: Global<bigint>;

  listRows(start: Address, end: Address, low: bigint, high: bigint, list: Address): number;
  listedHash: Global<bigint>;
  mergeLists(start: Address, middle: Address, end: Address, to: Address): void;
  dropRepeats(list: Address, count: number): number;
  transpose(list: Address, count: number, table: Address, known: Address, slots: number, totals: Address): number;

  dropNulls(cells: Address, count: number, levels: Address): number;
  lowest: Global<bigint>;
  highest: Global<bigint>;
  totalLength(spans: Address, count: number): number;
  buildDictionary(
    cells: Address,
    count: number,
    limit: number,
    distinct: Address,
    codes: Address,
    table: Address,
  ): number;
  encodeRun(count: number, value: bigint, width: number, to: Address): Address;
  encodeHybrid(cells: Address, count: number, width: number, to: Address): Address;
  encodeDeltas(cells: Address, count: number, to: Address): Address;
  encodePrefixed(spans: Address, count: number, shared: Address, rests: Address, to: Address): Address;
  encodePlainStrings(spans: Address, count: number, to: Address): Address;

  decodeHybrid(from: Address, count: number, width: number, cells: Address): void;
  decodeDeltas(from: Address, count: number, cells: Address): Address;
  decodePrefixed(from: Address, count: number, spans: Address, rests: Address, to: Address, limit: Address): void;
  decodePlainStrings(from: Address, count: number, spans: Address): void;
  hashLabels(spans: Address, count: number, marker: number): void;
  lookUp(cells: Address, count: number, dictionary: Address): void;
  decodeLevels(from: Address, count: number, levels: Address): number;
  restoreNulls(cells: Address, present: number, levels: Address, count: number): void;

  setClassBounds(list: Address): void;
  startRollup(tld: bigint, ...room: Address[]): void;
  rollUpTable(table: Address, rows: number): number;
  finishRollup(): number;
  clearRecords(records: Address, texts: Address): void;
  recordCount: Global<number>;
  sortRecords(list: Address): void;
  tableRecords(list: Address, count: number, table: Address): number;

  startChurn(tallies: Address, identitySlot: number): void;
  seekPath(start: Address, end: Address, bound: bigint): Address;
  compareRows(a: Address, aEnd: Address, b: Address, bEnd: Address, deleted: Address, created: Address): void;
  earlierCursor: Global<Address>;
  laterCursor: Global<Address>;
  deletedMarks: Global<Address>;
  createdMarks: Global<Address>;
  startPass(table: Address, slots: number, pass: number, passes: number): void;
  rememberMarks(start: Address, end: Address): void;
  matchMarks(start: Address, end: Address): void;
}

const PAGE_BYTES = 65_536;
const SLACK_BYTES = 64;

/** A WebAssembly instance, and a stack of allocations in its memory. It serves one task at a time. */
export class Kernel {
  readonly wasm: Exports;
  /** All of the memory. Read it anew after each `allocate`, which may replace it. */
  bytes: Buffer;
  private top: Address;

  constructor() {
    const module = new WebAssembly.Module(readFileSync(packagePath('dist/kernel.wasm')));
    this.wasm = new WebAssembly.Instance(module).exports as unknown as Exports;
    this.bytes = Buffer.from(this.wasm.memory.buffer);
    this.top = this.wasm.heapStart();
  }

  /** The content is whatever was there before. Pages that are never touched cost no memory. */
  allocate(size: number): Address {
    const start = Math.ceil(this.top / 64) * 64;
    this.top = start + size + SLACK_BYTES;
    if (this.top >= 2 ** 31) throw new RangeError('One step needs more than 2 GiB of working memory.');
    if (this.top > this.bytes.length) {
      this.wasm.memory.grow(Math.ceil((this.top - this.bytes.length) / PAGE_BYTES));
      this.bytes = Buffer.from(this.wasm.memory.buffer);
    }
    return start;
  }

  allocateZeroed(size: number): Address {
    const start = this.allocate(size);
    this.bytes.fill(0, start, start + size);
    return start;
  }

  put(content: Uint8Array): Address {
    const start = this.allocate(content.length);
    this.bytes.set(content, start);
    return start;
  }

  /** Stores a string of bytes, one a character, and returns it as a cell. */
  putSpan(bytes: string): bigint {
    return (BigInt(this.put(Buffer.from(bytes, 'latin1'))) << 32n) | BigInt(bytes.length);
  }

  /** The string that the cell at `address` points to. */
  spanAt(address: Address): Buffer {
    const start = this.bytes.readUInt32LE(address + 4);
    return this.bytes.subarray(start, start + this.bytes.readUInt32LE(address));
  }

  /** A total that the kernel keeps in two halves. */
  wideAt(address: Address): bigint {
    return this.bytes.readBigInt64LE(address) + (this.bytes.readBigInt64LE(address + 8) << 32n);
  }

  /** Frees what `use` allocated. */
  scoped<T>(use: () => T): T {
    const { top } = this;
    try {
      return use();
    } finally {
      this.top = top;
    }
  }

  reset(): void {
    this.top = this.wasm.heapStart();
  }
}

let idle: Kernel | undefined;

/** Lends this thread's kernel, so that one task after another reuses the same memory. */
export async function withKernel<T>(use: (kernel: Kernel) => T | Promise<T>): Promise<T> {
  const kernel = idle ?? new Kernel();
  idle = undefined;
  try {
    return await use(kernel);
  } finally {
    kernel.reset();
    idle = kernel;
  }
}
