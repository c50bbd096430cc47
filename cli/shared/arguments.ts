import { readFileSync, realpathSync } from 'node:fs';
import { posix } from 'node:path';
import { type ByteString, toBuffer, toByteString } from '../../lib/mover/hsm/bytes.js';

/**
 * Gives back the bytes of arguments that are not UTF-8, which Node replaces with U+FFFD.
 * Arguments that Node made equal are matched with the command line's in order.
 */
export function exactBytes(args: string[]): Buffer[] {
  if (!args.some((arg) => arg.includes('\ufffd'))) return args.map((arg) => Buffer.from(arg));
  const raw = readFileSync('/proc/self/cmdline', 'latin1').split('\0');
  // A value may be joined to its flag.
  const unused = raw.map((arg) => [arg, arg.replace(/^(--[\w-]+=|-\w)/, '')].map(toBuffer));
  return args.map((arg) => {
    const isIt = (bytes: Buffer): boolean => bytes.toString() === arg;
    const at = arg.includes('\ufffd') ? unused.findIndex((forms) => forms.some(isIt)) : -1;
    return (at < 0 ? undefined : unused.splice(at, 1)[0]?.find(isIt)) ?? Buffer.from(arg);
  });
}

let workingFolder: ByteString | undefined;

export function absolutePath(path: Buffer): Buffer {
  const text = toByteString(path);
  if (!text.startsWith('/')) workingFolder ??= realpathSync.native('.', 'latin1');
  // An empty name must not come to mean the working directory.
  return text === '' ? path : toBuffer(posix.resolve(workingFolder ?? '/', text));
}

export const pathArguments = (args: string[]): Buffer[] => exactBytes(args).map(absolutePath);
