// GPFS's strings are bytes, and DuckDB's are UTF-8. While a rule runs, each byte above ASCII stands as one character
// from the end of Unicode's private area. So `_`, LENGTH and SUBSTR count bytes, and the order is that of the bytes.

const BASE = 0x10ff00;
const STAND_INS = /[\u{10ff80}-\u{10ffff}]/gu;

/** A stand-in's UTF-8 is F4 8F, then BE and the byte itself up to BF, or else BF and the byte less 40. */
const HIGH_DIGITS = Object.entries({ C: '8', D: '9', E: 'A', F: 'B' });

function replaced(sql: string, pairs: string[][]): string {
  return pairs.reduce((inner, [from, to]) => `replace(${inner}, '${from}', '${to}')`, sql);
}

/** Plain replacements in the percent-encoded text are much quicker than a function called for each byte. */
function fromPercentSql(encoded: string): string {
  const marked = HIGH_DIGITS.flatMap(([high, low]) => [
    [`%${low}`, `!${low}`],
    [`%${high}`, `#${low}`],
  ]);
  return `url_decode(${replaced(encoded, [...marked, ['!', '%F4%8F%BE%'], ['#', '%F4%8F%BF%']])})`;
}

/** SQL for the text of a BLOB. */
export function bytesToTextSql(blob: string): string {
  return fromPercentSql(`regexp_replace(hex(${blob}), '..', '%\\0', 'g')`);
}

/** SQL for the text of an ordinary string. `whole` holds that string, and may be cheaper to look at. */
export function utf8ToTextSql(sql: string, whole: string = sql): string {
  return `(CASE WHEN strlen(${whole}) = length(${whole}) THEN ${sql} ELSE ${fromPercentSql(`url_encode(${sql})`)} END)`;
}

export function hexOfBytesSql(text: string): string {
  const high = HIGH_DIGITS.map(([digit, low]) => [`#${low}`, digit]);
  return replaced(`hex(encode(${text}))`, [['F48FBF', '#'], ['F48FBE', ''], ...high]);
}

export function bytesToText(bytes: Buffer): string {
  return bytes.toString('latin1').replace(/[\x80-\xff]/g, (byte) => String.fromCodePoint(BASE + byte.charCodeAt(0)));
}

export function textToBytes(text: string): Buffer {
  const bytes = text.replace(STAND_INS, (char) => String.fromCharCode((char.codePointAt(0) ?? 0) - BASE));
  return Buffer.from(bytes, 'latin1');
}
