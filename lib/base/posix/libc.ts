import { getSystemErrorMap } from 'node:util';
import koffi from 'koffi';

const library = koffi.load('libc.so.6');

/** Binds a C function by its prototype. The caller states the matching TypeScript type. */
export function bind<Signature>(prototype: string): Signature {
  return library.func(prototype) as Signature;
}

/** Lets prototypes name a struct. The sources and the build may both define it in one process. */
export function defineStruct(name: string, members: Record<string, string>): void {
  try {
    koffi.type(name);
  } catch {
    koffi.struct(name, members);
  }
}

/** The `errno` left by this thread's last call into libc. */
export function errno(): number {
  return koffi.errno();
}

/** An error shaped like Node's own, with `code`, `syscall` and `path`. */
export function systemError(syscall: string, path: string, number: number = errno()): NodeJS.ErrnoException {
  const [code, reason] = getSystemErrorMap().get(-number) ?? [number === 122 ? 'EDQUOT' : `E${number}`, 'system error'];
  return Object.assign(new Error(`${code}: ${reason}, ${syscall} '${path}'`), { code, errno: -number, syscall, path });
}
