// Finds where a deflate block may start, without inflating what precedes it. RFC 1951 gives the format.
// Only blocks that start on a whole byte are looked for: one in eight does, and so does each of pigz's flush points.

/** The order in which a block gives the lengths of the code for its code lengths. */
const ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];
const END_OF_BLOCK = 256;
/** No block's header is longer. */
export const MAX_HEADER_BYTES = 600;

/** For four lengths of three bits, the share of 128 that their codes take. */
const SHARES = Uint16Array.from({ length: 4096 }, (_, bits) =>
  [0, 3, 6, 9].reduce((sum, shift) => sum + ((128 >> ((bits >> shift) & 7)) & 127), 0),
);

/**
 * The first position from `from` at which a block with codes of its own, not the final one, seems to start, or -1.
 * Chance can produce one, so only inflating up to it is proof.
 */
export function findBlockStart(data: Buffer, from: number): number {
  for (let at = from; at < data.length - MAX_HEADER_BYTES; at++) {
    if (((data[at] as number) & 7) === 4 && hasWholeLengthCode(data, at) && hasValidCodes(data, at)) return at;
  }
  return -1;
}

/** Up to 16 bits, from `bit` bits after the byte `at`. */
function bitsAt(data: Buffer, at: number, bit: number, count: number): number {
  const byte = at + (bit >> 3);
  const word = (data[byte] as number) | ((data[byte + 1] as number) << 8) | ((data[byte + 2] as number) << 16);
  return (word >> (bit & 7)) & ((1 << count) - 1);
}

/** The quick test, which about one position in 300 passes. */
function hasWholeLengthCode(data: Buffer, at: number): boolean {
  const end = 17 + 3 * (bitsAt(data, at, 13, 4) + 4);
  let share = 0;
  for (let bit = 17; bit < end && share <= 128; bit += 12)
    share += SHARES[bitsAt(data, at, bit, Math.min(end - bit, 12))] as number;
  return share === 128;
}

function hasValidCodes(data: Buffer, at: number): boolean {
  const literals = bitsAt(data, at, 3, 5) + 257;
  const distances = bitsAt(data, at, 8, 5) + 1;
  const lengths = literals <= 286 && distances <= 30 ? readLengths(data, at, literals + distances) : undefined;
  if (!lengths?.[END_OF_BLOCK]) return false;
  const isWhole = (code: number[]): boolean => code.reduce((sum, length) => sum + (length && 2 ** -length), 0) === 1;
  return isWhole(lengths.slice(0, literals)) && isWhole(lengths.slice(literals));
}

function readLengths(data: Buffer, at: number, count: number): number[] | undefined {
  let bit = 13;
  const take = (bits: number): number => {
    bit += bits;
    return bitsAt(data, at, bit - bits, bits);
  };
  const code = ORDER.map(() => 0);
  for (const symbol of ORDER.slice(0, take(4) + 4)) code[symbol] = take(3);
  const symbols = symbolsByCode(code);
  const lengths: number[] = [];
  while (lengths.length < count) {
    let prefix = 1;
    while (symbols[prefix] === undefined) prefix = prefix * 2 + take(1);
    const symbol = symbols[prefix] as number;
    const repeated = symbol === 16 ? lengths.at(-1) : 0;
    if (repeated === undefined) return undefined;
    if (symbol < 16) lengths.push(symbol);
    else lengths.push(...Array(symbol === 18 ? 11 + take(7) : 3 + take(symbol - 14)).fill(repeated));
  }
  return lengths.length === count ? lengths : undefined;
}

/** Each symbol of a whole code, under its bits with a 1 before them. */
function symbolsByCode(lengths: number[]): number[] {
  const symbols: number[] = [];
  for (let length = 1, next = 2; length <= 7; length++, next *= 2) {
    for (const [symbol, own] of lengths.entries()) if (own === length) symbols[next++] = symbol;
  }
  return symbols;
}
