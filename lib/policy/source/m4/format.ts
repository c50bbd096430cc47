// m4's `format`, which follows C's printf.
import { excerpt, fail, type Place } from '../diagnostic.js';

const SPECIFIER = /%([-+ 0#']*)(\*|\d*)(?:\.(\*|\d*))?(?:l|hh?)?(.?)/gs;
const RADIX: Record<string, number> = { d: 10, i: 10, u: 10, o: 8, x: 16 };
const MAX_WIDTH = 1000;
const MAX_DIGITS = 60;

export function format([template = '', ...values]: string[], at: Place): string {
  return template.replace(SPECIFIER, (specifier, flags: string, width: string, places: string | undefined, letter) => {
    const reject = (): never =>
      fail(at, `format cannot follow ${excerpt(specifier)} with these values.`, 'Write out its result.');
    const number = (): number => {
      const value = Number(values.shift() ?? 0);
      return Number.isFinite(value) ? value : reject();
    };
    if (specifier === '%%') return '%';
    const size = width === '*' ? number() : Number(width);
    const stated = places === '*' ? number() : Number(places ?? -1);
    const precision = stated < 0 ? undefined : stated;
    if (Math.abs(size) > MAX_WIDTH || stated > MAX_WIDTH) reject();
    const pad = (text: string): string =>
      flags.includes('-') || size < 0 ? text.padEnd(Math.abs(size)) : text.padStart(size);
    if (letter === 's') return pad((values.shift() ?? '').slice(0, precision));
    if (letter === 'c') return pad(String.fromCharCode(number() & 0xff));
    const isWhole = /^[diuoxX]$/.test(letter);
    if (!isWhole && !(/^[efg]$/i.test(letter) && stated <= MAX_DIGITS && !flags.includes('#'))) reject();
    const value = number();
    if (isWhole ? (value | 0) !== value : Math.abs(value) >= 1e21) reject();
    const kind = letter.toLowerCase();
    const isSigned = !/[uox]/.test(kind);
    const sign = isSigned ? (value < 0 ? '-' : (/\+/.exec(flags) ?? / /.exec(flags) ?? [''])[0]) : '';
    const prefix = flags.includes('#') && value !== 0 ? ({ x: '0x', o: '0' }[kind as string] ?? '') : '';
    const digits = isWhole
      ? (isSigned ? Math.abs(value) : value >>> 0)
          .toString(RADIX[kind])
          .replace(/^0$/, '')
          .padStart(precision ?? 1, '0')
      : fraction(Math.abs(value), kind, precision ?? 6);
    const hasZeros = flags.includes('0') && !flags.includes('-') && !(isWhole && precision !== undefined);
    const text = pad(sign + prefix + digits.padStart(hasZeros ? size - sign.length - prefix.length : 0, '0'));
    return kind === letter ? text : text.toUpperCase();
  });
}

function fraction(value: number, kind: string, places: number): string {
  if (kind === 'f') return halfToEven((count) => value.toFixed(count), places);
  if (kind === 'e') return halfToEven((count) => value.toExponential(count), places).replace(/e([+-])(\d)$/, 'e$10$2');
  const significant = Math.max(places, 1);
  const scientific = fraction(value, 'e', significant - 1);
  const exponent = Number(scientific.split('e')[1]);
  const text = exponent < -4 || exponent >= significant ? scientific : fraction(value, 'f', significant - 1 - exponent);
  return text.includes('.') ? text.replace(/\.?0*(?=e|$)/, '') : text;
}

/** JavaScript rounds an exact half up, and C to the even digit. */
function halfToEven(print: (places: number) => string, places: number): string {
  const half = /([02468])\.?50{29}(?=e|$)/;
  const exact = print(places + 30);
  return half.test(exact) ? exact.replace(half, '$1') : print(places);
}
