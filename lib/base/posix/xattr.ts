import { constants } from 'node:os';
import { nameToText } from '../text/names.js';
import { bind, errno, systemError } from './libc.js';

/** An open descriptor, a path whose last part is not followed (Buffer), or a `/proc/self/fd` link (string). */
export type FileRef = number | Buffer | string;

type Call = (file: FileRef, ...rest: (Buffer | number)[]) => number;

const { ENODATA, ENOTSUP, ERANGE } = constants.errno;
// The kernel's limit on one value, and on a list of names.
const scratch: Buffer = Buffer.allocUnsafeSlow(65536);
const USUAL_BYTES = 1024;
const NUL: Buffer = Buffer.alloc(1);

function family(result: string, name: string, parameters: string): Call {
  const byFd = bind<Call>(`${result} f${name}(int, ${parameters})`);
  const byPath = bind<Call>(`${result} l${name}(const void *, ${parameters})`);
  const byLink = bind<Call>(`${result} ${name}(const char *, ${parameters})`);
  return (file, ...rest) => {
    if (typeof file === 'number') return byFd(file, ...rest);
    return typeof file === 'string' ? byLink(file, ...rest) : byPath(Buffer.concat([file, NUL]), ...rest);
  };
}

const get: Call = family('long', 'getxattr', 'const void *, void *, size_t');
const list: Call = family('long', 'listxattr', 'void *, size_t');
const set: Call = family('int', 'setxattr', 'const void *, const void *, size_t, int');
const remove: Call = family('int', 'removexattr', 'const void *');

// Attribute names are bytes too, held one to a character.
const cName = (name: string): Buffer => Buffer.from(`${name}\0`, 'latin1');

function failure(call: string, file: FileRef): Error {
  const number = errno();
  return systemError(call, Buffer.isBuffer(file) ? nameToText(file) : 'the file', number);
}

const isAbsent = (): boolean => errno() === ENODATA || errno() === ENOTSUP;

/** The kernel allocates as much as it is offered, so it is first offered little. */
function fill(call: (size: number) => number): number {
  const length = call(USUAL_BYTES);
  return length < 0 && errno() === ERANGE ? call(scratch.length) : length;
}

export function getXattr(file: FileRef, name: string): Buffer | undefined {
  const length = fill((size) => get(file, cName(name), scratch, size));
  if (length >= 0) return Buffer.from(scratch.subarray(0, length));
  if (isAbsent()) return undefined;
  throw failure('getxattr', file);
}

/** Needs no permission on the file itself. Only root is shown `trusted.*` names. */
export function listXattrs(file: FileRef): string[] {
  const length = fill((size) => list(file, scratch, size));
  if (length > 0) return scratch.toString('latin1', 0, length - 1).split('\0');
  if (length === 0 || isAbsent()) return [];
  throw failure('listxattr', file);
}

export function setXattr(file: FileRef, name: string, value: Buffer): void {
  if (set(file, cName(name), value, value.length, 0) !== 0) throw failure('setxattr', file);
}

export function removeXattr(file: FileRef, name: string): void {
  if (remove(file, cName(name)) !== 0 && !isAbsent()) throw failure('removexattr', file);
}

/** False on a file system that cannot hold an attribute of this name. The others take that for an absent one. */
export function canHoldXattr(file: FileRef, name: string): boolean {
  return get(file, cName(name), scratch, 0) >= 0 || errno() !== ENOTSUP;
}
