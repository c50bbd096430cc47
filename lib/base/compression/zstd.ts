import { loadNative } from './native.js';

export interface Zstd {
  /** For `ilm doctor`. */
  name: string;
  isNative: boolean;
  /** The result is valid until the next call. Numbers repeat in as few as four bytes, which the quickest search misses. */
  compress(bytes: Uint8Array, isNumbers: boolean): Uint8Array;
  /** Writes to the start of `into`, and gives the length. Throws if the data is damaged or does not fit. */
  decompress(bytes: Uint8Array, into: Uint8Array): number;
}

// Parameters, by their numbers in zstd.h.
const LEVEL = 100;
const MIN_MATCH = 105;

function nativeZstd(): Zstd | undefined {
  return loadNative('libzstd.so.1', (library): Zstd => {
    const compress = library.func('int64_t ZSTD_compress2(void *, void *, size_t, const void *, size_t)');
    const set = library.func('size_t ZSTD_CCtx_setParameter(void *, int, int)');
    const decompress = library.func('int64_t ZSTD_decompressDCtx(void *, void *, size_t, const void *, size_t)');
    const compressor: unknown = library.func('void *ZSTD_createCCtx()')();
    const decompressor: unknown = library.func('void *ZSTD_createDCtx()')();
    set(compressor, LEVEL, 1);
    // Errors are the highest unsigned numbers, which read as negative ones.
    const checked = (result: number): number => {
      if (result < 0) throw new Error(`zstd failed with error ${-result}`);
      return result;
    };
    let room = Buffer.alloc(0);
    return {
      name: `libzstd ${library.func('const char *ZSTD_versionString()')()}`,
      isNative: true,
      compress(bytes, isNumbers) {
        set(compressor, MIN_MATCH, isNumbers ? 4 : 0);
        const bound = bytes.length + (bytes.length >> 7) + 1024;
        if (room.length < bound) room = Buffer.allocUnsafeSlow(2 * bound);
        return room.subarray(0, checked(compress(compressor, room, room.length, bytes, bytes.length)));
      },
      decompress: (bytes, into) => checked(decompress(decompressor, into, into.length, bytes, bytes.length)),
    };
  });
}

async function bundledZstd(): Promise<Zstd> {
  const { compress, decompress, init } = await import('@bokuweb/zstd-wasm');
  await init();
  return {
    name: 'the bundled zstd in WebAssembly',
    isNative: false,
    compress: (bytes, isNumbers) => compress(bytes, isNumbers ? 3 : 1),
    decompress(bytes, into) {
      const plain = decompress(bytes);
      into.set(plain);
      return plain.length;
    },
  };
}

export const zstd: Zstd = nativeZstd() ?? (await bundledZstd());
