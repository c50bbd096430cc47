import { type Finding, ok } from './check.js';

/** The fallbacks work too, so this only informs. */
export async function checkCompression(): Promise<Finding[]> {
  const { zstd } = await import('../../base/compression/zstd.js');
  const { libdeflate } = await import('../../base/compression/libdeflate.js');
  const text = `Parquet is compressed by ${zstd.name}, and gzip is inflated by ${libdeflate ? 'libdeflate' : "Node's zlib"}.`;
  const missing = [...(zstd.isNative ? [] : ['libzstd']), ...(libdeflate ? [] : ['libdeflate'])];
  if (missing.length === 0) return [ok(text)];
  const advice =
    process.env.ILM_NATIVE === '0'
      ? 'ILM_NATIVE=0 turns faster ones off.'
      : `Install ${missing.join(' and ')} for more speed.`;
  return [ok(`${text} ${advice}`)];
}
