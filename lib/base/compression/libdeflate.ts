import * as zlib from 'node:zlib';
import { loadNative } from './native.js';

export interface Libdeflate {
  /** Inflates raw deflate data up to the end of its final block. It cannot stop anywhere else. */
  inflate(from: Uint8Array, into: Uint8Array): { read: number; written: number } | 'bad data' | 'no room';
  crc32(bytes: Uint8Array, start: number): number;
}

const NO_ROOM = 3;

export const libdeflate: Libdeflate | undefined = loadNative('libdeflate.so.0', (library): Libdeflate => {
  const inflater: unknown = library.func('void *libdeflate_alloc_decompressor()')();
  const inflate = library.func(
    'int libdeflate_deflate_decompress_ex(void *, const void *, size_t, void *, size_t, _Out_ size_t *, _Out_ size_t *)',
  );
  const crc32 = library.func('uint32_t libdeflate_crc32(uint32_t, const void *, size_t)');
  return {
    inflate(from, into) {
      const read: [number] = [0];
      const written: [number] = [0];
      const status = inflate(inflater, from, from.length, into, into.length, read, written);
      if (status === 0) return { read: read[0], written: written[0] };
      return status === NO_ROOM ? 'no room' : 'bad data';
    },
    // An empty array is passed as NULL, for which it gives 0.
    crc32: (bytes, start) => (bytes.length > 0 ? crc32(start, bytes, bytes.length) : start),
  };
});

/** Undefined before Node 20.15 on a host without libdeflate. */
export const crc32: Libdeflate['crc32'] | undefined = libdeflate?.crc32 ?? zlib.crc32;
