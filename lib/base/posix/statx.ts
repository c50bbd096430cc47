// Node's own calls cannot work relative to an open directory, and report a birth time where there is none.
import { constants } from 'node:fs';
import { arch } from 'node:os';
import { bind } from './libc.js';

export const AT_FDCWD = -100;
const AT_SYMLINK_NOFOLLOW = 0x100;
const AT_NO_AUTOMOUNT = 0x800;
const AT_EMPTY_PATH = 0x1000;
const BASIC_AND_BIRTH = 0xfff;
const HAS_BIRTH = 0x800;
const IS_IMMUTABLE_OR_APPEND_ONLY = 0x30;
const IS_MOUNT_ROOT = 0x2000;
const SYS_GETDENTS64 = arch() === 'x64' ? 217 : 61;

const statx = bind<(dir: number, name: Uint8Array, flags: number, mask: number, out: Uint8Array) => number>(
  'int statx(int, void *, int, unsigned int, void *)',
);
// glibc has a wrapper only from 2.30, and RHEL 8 has 2.28.
const syscall = bind<(number: number, fd: number, out: Uint8Array, size: number) => number>(
  'long syscall(long, long, void *, long)',
);

/** `name` ends in a NUL. Returns a descriptor, or -1. */
export const openat: (dir: number, name: Uint8Array, flags: number) => number = bind('int openat(int, void *, int)');
export const closeFd: (fd: number) => number = bind('int close(int)');

/** Fills `out` with `linux_dirent64` records. Returns their bytes, 0 at the end, or -1. */
export function readEntries(fd: number, out: Uint8Array): number {
  return syscall(SYS_GETDENTS64, fd, out, out.length);
}

/** Where each time lies in `struct statx`. */
export const TIME_OFFSETS = { access: 64, create: 80, change: 96, modify: 112 } as const;
export type TimeName = keyof typeof TIME_OFFSETS;

const EMPTY_NAME = Buffer.alloc(1);

/** One reusable `struct statx`. A 64-bit field is a number wherever that is exact. */
export class Stat {
  private readonly raw: Uint8Array = new Uint8Array(256);
  private readonly view: DataView = new DataView(this.raw.buffer);

  /** `name` ends in a NUL. Symlinks are not followed. Returns false on an error, which `errno()` then gives. */
  load(dir: number, name: Uint8Array): boolean {
    return statx(dir, name, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT, BASIC_AND_BIRTH, this.raw) === 0;
  }

  loadOpen(fd: number): boolean {
    return statx(fd, EMPTY_NAME, AT_EMPTY_PATH, BASIC_AND_BIRTH, this.raw) === 0;
  }

  get nlink(): number {
    return this.view.getUint32(16, true);
  }

  get uid(): number {
    return this.view.getUint32(20, true);
  }

  get gid(): number {
    return this.view.getUint32(24, true);
  }

  get mode(): number {
    return this.view.getUint16(28, true);
  }

  get inode(): number | bigint {
    return this.unsigned(32);
  }

  get size(): number | bigint {
    return this.unsigned(40);
  }

  get kballoc(): number {
    return Math.ceil(Number(this.unsigned(48)) / 2);
  }

  get device(): number {
    return this.view.getUint32(136, true) * 2 ** 32 + this.view.getUint32(140, true);
  }

  /** Whether something is mounted here. Always false before Linux 5.8. */
  get isMountRoot(): boolean {
    return (this.view.getUint32(8, true) & IS_MOUNT_ROOT) !== 0;
  }

  /** Whether `chattr +i` or `+a` keeps even root from changing it. */
  get isImmutable(): boolean {
    return (this.view.getUint32(8, true) & IS_IMMUTABLE_OR_APPEND_ONLY) !== 0;
  }

  /** 1 under `chattr +i`, plus 2 under `chattr +a`. */
  get locks(): number {
    return (this.view.getUint32(8, true) & IS_IMMUTABLE_OR_APPEND_ONLY) >> 4;
  }

  get hasBirthTime(): boolean {
    const isZero = this.seconds(TIME_OFFSETS.create) === 0 && this.micros(TIME_OFFSETS.create) === 0;
    return (this.view.getUint32(0, true) & HAS_BIRTH) !== 0 && !isZero;
  }

  /** In microseconds, and 0 where it is not known. */
  get birthTime(): number {
    return this.hasBirthTime ? this.time(TIME_OFFSETS.create) : 0;
  }

  get isDirectory(): boolean {
    return (this.mode & constants.S_IFMT) === constants.S_IFDIR;
  }

  /** Whole seconds since 1970 of the time at one of TIME_OFFSETS. */
  seconds(offset: number): number {
    return this.view.getInt32(offset + 4, true) * 2 ** 32 + this.view.getUint32(offset, true);
  }

  /** The microseconds within that second. */
  micros(offset: number): number {
    return Math.floor(this.view.getUint32(offset + 8, true) / 1000);
  }

  /** Microseconds since 1970, exact until the year 2255. */
  time(offset: number): number {
    return this.seconds(offset) * 1e6 + this.micros(offset);
  }

  private unsigned(offset: number): number | bigint {
    const high = this.view.getUint32(offset + 4, true);
    return high < 2 ** 21 ? high * 2 ** 32 + this.view.getUint32(offset, true) : this.view.getBigUint64(offset, true);
  }
}
