import { excerpt, fail, type Place } from '../diagnostic.js';

type Operation = (a: bigint, b: bigint) => bigint | boolean | undefined;

/** From the loosest binding to the tightest. An operation gives undefined where it has no result. */
const LEVELS: Record<string, Operation>[] = [
  { '||': (a, b) => a !== 0n || b !== 0n },
  { '&&': (a, b) => a !== 0n && b !== 0n },
  { '|': (a, b) => a | b },
  { '^': (a, b) => a ^ b },
  { '&': (a, b) => a & b },
  { '==': (a, b) => a === b, '=': (a, b) => a === b, '!=': (a, b) => a !== b },
  { '<': (a, b) => a < b, '<=': (a, b) => a <= b, '>': (a, b) => a > b, '>=': (a, b) => a >= b },
  { '<<': (a, b) => a << (b & 31n), '>>': (a, b) => a >> (b & 31n) },
  { '+': (a, b) => a + b, '-': (a, b) => a - b },
  { '*': (a, b) => a * b, '/': (a, b) => (b ? a / b : undefined), '%': (a, b) => (b ? a % b : undefined) },
  // Past 32, only whether the exponent is odd can matter: all but 0, 1 and -1 overflow.
  { '**': (a, b) => (b < 0n || (a === 0n && b === 0n) ? undefined : a ** (b > 32n ? 32n + (b & 1n) : b)) },
];

const UNARY: Record<string, (a: bigint) => bigint> = {
  '-': (a) => -a,
  '+': (a) => a,
  '~': (a) => ~a,
  '!': (a) => BigInt(a === 0n),
};

const MAX_TOKENS = 200;

/** m4's `eval`. It computes in 32 bits and wraps round silently, so a larger result is an error here. */
export function evaluate(text: string, at: Place): bigint {
  const tokens: string[] = text.match(/\d[\w:]*|[=!<>]=|&&|\|\||<<|>>|\*\*|\+\+|--|\S/g) ?? ['0'];
  const reject = (cause: string = 'is not whole-number arithmetic'): never =>
    fail(at, `eval(${excerpt(text)}) ${cause}.`, 'Leave out eval: the rule can do the arithmetic itself.');
  /** Above 0 in the part of && or || that does not count. */
  let unused = 0;
  const checked = (value: bigint | boolean | undefined): bigint => {
    if (value !== undefined && BigInt.asIntN(32, BigInt(value)) === BigInt(value)) return BigInt(value);
    if (unused > 0) return 0n;
    return reject(value === undefined ? 'divides by zero or has a bad exponent' : 'overflows 32 bits');
  };

  function operand(): bigint {
    const token = tokens.shift() ?? '';
    const unary = UNARY[token];
    if (unary) return checked(unary(operand()));
    if (token !== '(') return checked(parseNumber(token) ?? reject());
    const value = level(0);
    return tokens.shift() === ')' ? value : reject();
  }

  function level(index: number): bigint {
    const operations = LEVELS[index];
    if (!operations) return operand();
    let value = level(index + 1);
    for (let operation = operations[tokens[0] ?? '']; operation; operation = operations[tokens[0] ?? '']) {
      const operator = tokens.shift();
      const isSettled = Number(operator === (value === 0n ? '&&' : '||'));
      unused += isSettled;
      const right = level(operator === '**' ? index : index + 1);
      unused -= isSettled;
      value = checked(operation(value, right));
    }
    return value;
  }

  if (tokens.length > MAX_TOKENS) reject(`has more than ${MAX_TOKENS} terms`);
  const value = level(0);
  return tokens.length === 0 ? value : reject();
}

/** Decimal, `0` and octal, `0x` and hex, `0b` and binary, or `0rRADIX:DIGITS`. */
function parseNumber(token: string): bigint | undefined {
  const [, prefix = '', stated, digits = ''] = /^(0x|0b|0r(\d+):|0(?=\d)|(?=\d))([a-z\d]{1,40})$/i.exec(token) ?? [];
  const radix = Number(stated ?? { '0x': 16, '0b': 2, '0': 8 }[prefix.toLowerCase()] ?? 10);
  const values = [...digits].map((digit) => Number.parseInt(digit, 36));
  if (values.length === 0 || radix < 1 || radix > 36 || values.some((value) => value >= Math.max(radix, 2)))
    return undefined;
  return values.reduce((sum, value) => sum * BigInt(radix) + BigInt(value), 0n);
}
