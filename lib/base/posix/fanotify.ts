import { constants } from 'node:os';
import { bind, errno, systemError } from './libc.js';
import { descriptorPath } from './pin.js';

const init = bind<(flags: number, eventFlags: number) => number>('int fanotify_init(unsigned int, unsigned int)');
const mark = bind<(group: number, flags: number, mask: number, at: number, path: string) => number>(
  'int fanotify_mark(int, unsigned int, uint64_t, int, const char *)',
);
const read = bind<(fd: number, into: Buffer, size: number) => number>('long read(int, void *, size_t)');
const write = bind<(fd: number, from: Int32Array, size: number) => number>('long write(int, const void *, size_t)');
const poll = bind<(fds: Int32Array, count: number, ms: number) => number>('int poll(void *, unsigned long, int)');

export const FAN = {
  ATTRIB: 0x4,
  MOVED_TO: 0x80,
  CREATE: 0x100,
  Q_OVERFLOW: 0x4000,
  OPEN_PERM: 0x1_0000,
  /** Linux 6.14 and later, on some file systems. */
  PRE_ACCESS: 0x10_0000,
  EVENT_ON_CHILD: 0x800_0000,
  ONDIR: 0x4000_0000,
} as const;

const [CLOEXEC, NONBLOCK, CLASS_PRE_CONTENT, UNLIMITED_QUEUE, UNLIMITED_MARKS] = [0x1, 0x2, 0x8, 0x10, 0x20];
const REPORT_DFID_NAME = 0xc00;
const [MARK_ADD, MARK_REMOVE, MARK_FLUSH] = [0x1, 0x2, 0x80];
const [ALLOW, DENY] = [1, 2];
const [AT_FDCWD, O_CLOEXEC, POLLIN] = [-100, 0o2000000, 1];
const HEADER_BYTES = 24;
const { EAGAIN, EINTR, EINVAL, EIO } = constants.errno;

function openGroup(flags: number): number {
  // Events come with read-only descriptors: a writable one cannot be had on a read-only mount or a running program.
  const group = init(CLOEXEC | NONBLOCK | UNLIMITED_MARKS | flags, O_CLOEXEC);
  if (group < 0) throw systemError('fanotify_init', 'the kernel');
  return group;
}

/** A group that holds accesses back until they are answered. A full queue would let them through, so it has no limit. */
export const openPermissionGroup = (): number => openGroup(CLASS_PRE_CONTENT | UNLIMITED_QUEUE);

/** A group that reports changes in folders, and holds nobody back. */
export const openChangeGroup = (): number => openGroup(REPORT_DFID_NAME);

/** Marks one inode. `fd` may be a mere pin. */
export function addMark(group: number, fd: number, mask: number): void {
  if (mark(group, MARK_ADD, mask, AT_FDCWD, descriptorPath(fd)) !== 0) throw systemError('fanotify_mark', 'the file');
}

/** Does nothing if the inode has no such mark. */
export function removeMark(group: number, fd: number, mask: number): void {
  mark(group, MARK_REMOVE, mask, AT_FDCWD, descriptorPath(fd));
}

export function removeAllMarks(group: number): void {
  if (mark(group, MARK_FLUSH, 0, AT_FDCWD, '/') !== 0) throw systemError('fanotify_mark', 'the kernel');
}

export function waitForEvent(group: number, ms: number): boolean {
  return poll(Int32Array.of(group, POLLIN), 1, ms) > 0;
}

/** An open or other access that waits for an answer. The kernel knows it by the number of its descriptor. */
export interface Access {
  fd: number;
  pid: number;
  isOpen: boolean;
}

const oneEvent: Buffer = Buffer.alloc(2 * HEADER_BYTES);

/**
 * Takes the next access off the queue. It blocks while someone holds a lease on that file, which is why it asks for
 * only one. If it throws, the kernel has refused the access itself.
 */
export function readAccesses(group: number): Access[] {
  let length = read(group, oneEvent, HEADER_BYTES);
  // An event that carries a byte range is twice as long.
  if (length < 0 && errno() === EINVAL) length = read(group, oneEvent, oneEvent.length);
  return splitEvents(oneEvent, length).map((event) => ({
    fd: event.readInt32LE(16),
    pid: event.readInt32LE(20),
    isOpen: (event.readUInt32LE(8) & FAN.OPEN_PERM) !== 0,
  }));
}

function splitEvents(buffer: Buffer, length: number): Buffer[] {
  if (length < 0 && errno() !== EAGAIN && errno() !== EINTR) throw systemError('read', 'fanotify');
  const events: Buffer[] = [];
  for (let at = 0; at < length; at += buffer.readUInt32LE(at)) {
    events.push(buffer.subarray(at, at + buffer.readUInt32LE(at)));
  }
  return events;
}

const respond = (group: number, fd: number, verdict: number): boolean =>
  write(group, Int32Array.of(fd, verdict), 8) >= 0;

/** Gives false if no access waits under this number. */
export const allow = (group: number, fd: number): boolean => respond(group, fd, ALLOW);

/** The program gets EIO, or EPERM from a kernel before 6.14. Gives false if no access waits under this number. */
export function deny(group: number, fd: number): boolean {
  return respond(group, fd, DENY | (EIO << 24)) || (errno() === EINVAL && respond(group, fd, DENY));
}

/** `folder` is a file handle, and `name` is "." for the folder itself. */
export interface Change {
  folder: string;
  name: Buffer;
  pid: number;
}

const manyEvents: Buffer = Buffer.alloc(32_768);

/** Some of the changes that are queued. `overflow` stands for those that the kernel dropped. */
export function readChanges(group: number): (Change | 'overflow')[] {
  return splitEvents(manyEvents, read(group, manyEvents, manyEvents.length)).map((event) => {
    if (event.readUInt32LE(8) & FAN.Q_OVERFLOW) return 'overflow';
    // The handle follows the record's own header and the file system's id.
    const start = HEADER_BYTES + 12;
    const end = start + 8 + event.readUInt32LE(start);
    const name = Buffer.from(event.subarray(end, event.indexOf(0, end)));
    return { folder: event.toString('hex', start, end), name, pid: event.readInt32LE(20) };
  });
}
