/** Listings compress 10 to 80 times. */
export const MAX_GZIP_RATIO = 200;
const GRACE_BYTES = 64 << 20;

export function isBeyondRatio(textBytes: number, gzipBytes: number): boolean {
  return textBytes > GRACE_BYTES && textBytes > MAX_GZIP_RATIO * gzipBytes;
}
