// The part of Thrift's compact protocol that Parquet's headers and footer use.
const I32 = 5;
const I64 = 6;
const BINARY = 8;
const LIST = 9;
const STRUCT = 12;

/** Writes bytes into a buffer that grows. Struct fields must come in rising order. */
export class ThriftWriter {
  length: number = 0;
  private buffer: Buffer = Buffer.allocUnsafeSlow(1 << 16);
  private lastField: number = 0;

  written(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  raw(bytes: Uint8Array): this {
    this.reserve(bytes.length);
    this.buffer.set(bytes, this.length);
    this.length += bytes.length;
    return this;
  }

  i32(field: number, value: number): this {
    return this.header(field, I32).varint(value * 2);
  }

  i64(field: number, value: number): this {
    return this.header(field, I64).varint(value * 2);
  }

  bool(field: number, value: boolean): this {
    return this.header(field, value ? 1 : 2);
  }

  binary(field: number, bytes: Uint8Array): this {
    return this.header(field, BINARY).varint(bytes.length).raw(bytes);
  }

  i32List(field: number, values: number[]): this {
    this.listHeader(field, I32, values.length);
    for (const value of values) this.varint(value * 2);
    return this;
  }

  binaryList(field: number, values: Uint8Array[]): this {
    this.listHeader(field, BINARY, values.length);
    for (const value of values) this.varint(value.length).raw(value);
    return this;
  }

  structList<T>(field: number, items: readonly T[], fill: (item: T) => unknown): this {
    this.listHeader(field, STRUCT, items.length);
    for (const item of items) this.message(() => fill(item));
    return this;
  }

  struct(field: number, fill: () => unknown = (): void => {}): this {
    return this.header(field, STRUCT).message(fill);
  }

  /** A struct that is no field of another. */
  message(fill: () => unknown): this {
    const outer = this.lastField;
    this.lastField = 0;
    fill();
    this.lastField = outer;
    return this.varint(0);
  }

  private listHeader(field: number, type: number, count: number): void {
    this.header(field, LIST).byte((Math.min(count, 15) << 4) | type);
    if (count >= 15) this.varint(count);
  }

  private header(field: number, type: number): this {
    const step = field - this.lastField;
    this.lastField = field;
    return this.byte((step << 4) | type);
  }

  private varint(value: number): this {
    let rest = value;
    for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) this.byte((rest & 0x7f) | 0x80);
    return this.byte(rest);
  }

  private byte(value: number): this {
    if (this.length === this.buffer.length) this.reserve(1);
    this.buffer[this.length++] = value;
    return this;
  }

  private reserve(more: number): void {
    if (this.length + more <= this.buffer.length) return;
    const larger = Buffer.allocUnsafeSlow(2 * (this.length + more));
    this.buffer.copy(larger, 0, 0, this.length);
    this.buffer = larger;
  }
}

/** Reads structs as arrays indexed by field id. The caller states the shape it expects. */
export class ThriftReader {
  position: number;
  private readonly buffer: Buffer;

  constructor(buffer: Buffer, position: number = 0) {
    this.buffer = buffer;
    this.position = position;
  }

  message<Shape>(): Shape {
    const fields: unknown[] = [];
    for (let header = this.byte(), field = 0; header !== 0; header = this.byte()) {
      field = header >> 4 === 0 ? this.varint() / 2 : field + (header >> 4);
      fields[field] = this.value(header & 15);
    }
    return fields as Shape;
  }

  private value(type: number): unknown {
    if (type === 1 || type === 2) return type === 1;
    if (type === I32 || type === I64) return this.varint() / 2;
    if (type === STRUCT) return this.message();
    if (type === BINARY) {
      const length = this.varint();
      this.position += length;
      return this.buffer.toString('latin1', this.position - length, this.position);
    }
    if (type !== LIST) throw new RangeError(`unexpected Thrift type ${type}`);
    const header = this.byte();
    const items: unknown[] = [];
    for (let left = header >> 4 === 15 ? this.varint() : header >> 4; left > 0; left--)
      items.push(this.value(header & 15));
    return items;
  }

  private varint(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 0x80) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
  }

  private byte(): number {
    const byte = this.buffer[this.position++];
    if (byte === undefined) throw new RangeError('metadata ends early');
    return byte;
  }
}
