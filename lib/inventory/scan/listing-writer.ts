// Writes the lines that policies/list-path-external makes GPFS write. It runs once a file, so it builds no strings.

import { type Stat, TIME_OFFSETS } from '../../base/posix/statx.js';
import { percentEncode } from '../../base/text/names.js';
import type { GpfsAttribute } from '../../store/snapshot/scan-report.js';
import { livePath, type View } from '../../store/snapshot/view.js';
import { packMember } from '../listing/members.js';
import { DEFAULT_FILESET, DEFAULT_POOL, formatDay, formatMisc, formatMode, type HsmState } from './values.js';

const MEMBER_BYTES = 2 << 20;
const KEPT = '/|=';
const ENCODED = Array.from({ length: 256 }, (_, byte) => Buffer.from(percentEncode(Buffer.of(byte), KEPT)));
const IS_KEPT = Uint8Array.from(ENCODED, (text) => Number(text.length === 1));

const [SIZE, KBALLOC, ACCESS, CREATE, MODIFY, UID, GID, CHANGE, NLINK, SPACE, COLON] = [
  ' 0 0  |size=',
  '|kballoc=',
  '|access=',
  '|create=',
  '|modify=',
  '|uid=',
  '|gid=',
  '|change=',
  '|nlink=',
  '%20',
  '%3A',
].map((text) => Buffer.from(text)) as [
  Buffer,
  Buffer,
  Buffer,
  Buffer,
  Buffer,
  Buffer,
  Buffer,
  Buffer,
  Buffer,
  Buffer,
  Buffer,
];

const days = new Map<number, Buffer>();

export interface WriterOptions {
  /** The attributes to leave empty. */
  unseen?: GpfsAttribute[];
  /** As strings of bytes. Directories in it are written with their live paths. */
  view?: View;
}

export class ListingWriter {
  private length: number = 0;
  private lines: number = 0;
  private directory: string | undefined;
  private lineEnd: Buffer = Buffer.alloc(0);
  private readonly text: Buffer = Buffer.allocUnsafeSlow(MEMBER_BYTES + (1 << 20) + 4096);
  private readonly labels: Map<number, Buffer> = new Map();
  private readonly options: WriterOptions;
  private readonly emit: (member: Buffer) => void;

  /** `emit` gets each finished gzip member. */
  constructor(emit: (member: Buffer) => void, options: WriterOptions = {}) {
    this.emit = emit;
    this.options = options;
  }

  add(directory: string, name: Buffer, stat: Stat, mode: number = stat.mode, state?: HsmState): void {
    this.number(stat.inode);
    this.literal(SIZE).number(stat.size);
    this.literal(KBALLOC).number(stat.kballoc);
    this.literal(ACCESS).time(stat, TIME_OFFSETS.access);
    this.literal(CREATE);
    if (stat.hasBirthTime) this.time(stat, TIME_OFFSETS.create);
    this.literal(MODIFY).time(stat, TIME_OFFSETS.modify);
    this.literal(UID).number(stat.uid);
    this.literal(GID).number(stat.gid);
    this.long(this.labelsFor(mode, state, stat.locks));
    this.literal(CHANGE).time(stat, TIME_OFFSETS.change);
    this.literal(NLINK).number(stat.nlink);
    this.path(directory, name);
    this.lines++;
    if (this.length >= MEMBER_BYTES) this.flush();
  }

  flush(): void {
    if (this.lines > 0) this.emit(packMember(this.text.subarray(0, this.length), this.lines));
    this.length = this.lines = 0;
  }

  private path(directory: string, name: Buffer): void {
    if (directory !== this.directory) {
      this.directory = directory;
      const { view } = this.options;
      const live = view ? livePath(view, directory).replace(/\/$/, '') : directory;
      const encoded = percentEncode(Buffer.from(live, 'latin1'), KEPT);
      this.lineEnd = Buffer.from(`${this.field('fileset', DEFAULT_FILESET)}| -- ${encoded}/`);
    }
    this.long(this.lineEnd);
    for (let at = 0; at < name.length; at++) {
      const byte = name[at] as number;
      if (IS_KEPT[byte]) this.text[this.length++] = byte;
      else this.literal(ENCODED[byte] as Buffer);
    }
    this.text[this.length++] = 10;
  }

  private labelsFor(mode: number, state: HsmState | undefined, locks: number): Buffer {
    const key = (mode * 4 + (state === undefined ? 0 : state === 'migrated' ? 1 : 2)) * 4 + locks;
    let text = this.labels.get(key);
    if (!text) {
      const before = this.field('heat', '%2B0.00000000000000E%2B000') + this.field('pool', DEFAULT_POOL);
      text = Buffer.from(`${before}|mode=${formatMode(mode)}${this.field('misc', formatMisc(mode, state, locks))}`);
      this.labels.set(key, text);
    }
    return text;
  }

  private field(name: GpfsAttribute, value: string): string {
    return `|${name}=${this.options.unseen?.includes(name) ? '' : value}`;
  }

  private literal(bytes: Buffer): this {
    const { text, length } = this;
    for (let at = 0; at < bytes.length; at++) text[length + at] = bytes[at] as number;
    this.length += bytes.length;
    return this;
  }

  private long(bytes: Buffer): void {
    this.text.set(bytes, this.length);
    this.length += bytes.length;
  }

  private number(value: number | bigint): void {
    if (typeof value === 'bigint' || value >= 2 ** 31)
      this.length += this.text.write(String(value), this.length, 'latin1');
    else {
      let width = 1;
      for (let limit = 10; value >= limit; limit *= 10) width++;
      this.digits(value, width);
    }
  }

  private digits(value: number, width: number): this {
    const { text, length } = this;
    for (let at = width - 1, rest = value | 0; at >= 0; at--, rest = (rest / 10) | 0)
      text[length + at] = 48 + (rest % 10);
    this.length += width;
    return this;
  }

  private time(stat: Stat, offset: number): void {
    const seconds = stat.seconds(offset);
    const day = Math.floor(seconds / 86_400);
    const second = Math.min(Math.max(seconds - day * 86_400, 0), 86_399);
    let date = days.get(day);
    if (!date) {
      date = Buffer.from(formatDay(day));
      if (days.size < 100_000) days.set(day, date);
    }
    this.literal(date)
      .literal(SPACE)
      .digits(second / 3600, 2);
    this.literal(COLON).digits((second / 60) % 60, 2);
    this.literal(COLON).digits(second % 60, 2);
    this.text[this.length++] = 0x2e;
    this.digits(stat.micros(offset), 6);
  }
}
