// Compression libraries that the host may have. Each has a slower fallback that comes with the package.
import koffi, { type LibraryHandle } from 'koffi';

/** Undefined if the host lacks the library or one of the functions, or if ILM_NATIVE=0 turns native code off. */
export function loadNative<T>(name: string, bindAll: (library: LibraryHandle) => T): T | undefined {
  if (process.env.ILM_NATIVE === '0') return undefined;
  try {
    // Deep binding keeps the library's own calls from reaching a copy of another version inside Node.
    return bindAll(koffi.load(name, { deep: true }));
  } catch {
    return undefined;
  }
}
