import { fail, type Place } from '../source/diagnostic.js';
import { LIMITS } from '../source/limits.js';
import type { Cursor } from './cursor.js';
import type { Token } from './lexer.js';

/** An expression as written. Operators and functions alike are a `call`, named in upper case. */
export interface Syntax {
  kind: 'number' | 'string' | 'name' | 'call';
  value: string;
  args: Syntax[];
  at: Place;
  /** The tokens that it was made from. */
  tokens(): readonly Token[];
  height: number;
}

const COMPARISONS: Record<string, string> = { '==': '=', '!=': '<>' };
const UNIT = /^(SECOND|MINUTE|HOUR|DAY|WEEK|MONTH|YEAR)S?$/;

/** Words that end an expression. */
const RESERVED: ReadonlySet<string> = new Set(
  `AND OR NOT IS IN LIKE BETWEEN ESCAPE WHEN THEN ELSE END AS FROM FOR TO WHERE SHOW WEIGHT THRESHOLD LIMIT ACTION
   MIGRATE DELETE EXCLUDE DIRECTORIES_PLUS REPLICATE COMPRESS`.split(/\s+/),
);

export function parseExpression(cursor: Cursor): Syntax {
  return new ExpressionParser(cursor).expression();
}

/** SHOW's argument, in which values may stand side by side with no `||` between. */
export function parseJoined(cursor: Cursor): Syntax {
  const parser = new ExpressionParser(cursor);
  const start = cursor.index;
  const parts = cursor.sees(')') ? [] : [parser.expression()];
  while (cursor.peek().kind === 'string' || cursor.sees('(') || isName(cursor.peek())) parts.push(parser.expression());
  return parser.call('||', parts, start);
}

function isName({ kind, value }: Token): boolean {
  return kind === 'word' && !RESERVED.has(value);
}

function tooDeep(at: Place): never {
  return fail(at, `The expression nests past the limit of ${LIMITS.nesting} levels.`, 'Split it up.', 'limit');
}

class ExpressionParser {
  private depth: number = 0;

  constructor(private readonly cursor: Cursor) {}

  expression(): Syntax {
    return this.nested(() => this.chain('OR', () => this.chain('AND', () => this.negation())));
  }

  call(value: string, args: Syntax[], start: number, at?: Place): Syntax {
    return this.node('call', value, args, start, at);
  }

  private node(kind: Syntax['kind'], value: string, args: Syntax[], start: number, place?: Place): Syntax {
    const { tokens, index } = this.cursor;
    const at = place ?? (tokens[start] ?? this.cursor.peek()).at;
    const height = 1 + args.reduce((highest, arg) => Math.max(highest, arg.height), 0);
    if (height > LIMITS.nesting) tooDeep(at);
    if (args.length > LIMITS.operands) {
      fail(at, `The expression has more than the limit of ${LIMITS.operands} operands.`, 'Split it up.', 'limit');
    }
    return { kind, value, args, at, height, tokens: () => tokens.slice(start, index) };
  }

  private nested(parse: () => Syntax): Syntax {
    if (++this.depth > LIMITS.nesting) tooDeep(this.cursor.peek().at);
    const result = parse();
    this.depth--;
    return result;
  }

  /** One node for a whole run, so that a list of a thousand ORs is not deep. */
  private chain(operator: string, operand: () => Syntax): Syntax {
    const start = this.cursor.index;
    const first = operand();
    const args = [first];
    while (this.cursor.accept(operator)) args.push(operand());
    return args.length > 1 ? this.call(operator, args, start) : first;
  }

  private binary(operators: string[], operand: () => Syntax): Syntax {
    const start = this.cursor.index;
    let left = operand();
    while (operators.some((operator) => this.cursor.sees(operator))) {
      const { value, at } = this.cursor.next();
      left = this.call(COMPARISONS[value] ?? value, [left, operand()], start, at);
    }
    return left;
  }

  private negation(): Syntax {
    const start = this.cursor.index;
    if (!this.cursor.accept('NOT')) return this.predicate();
    return this.call('NOT', [this.nested(() => this.negation())], start);
  }

  private predicate(): Syntax {
    const { cursor } = this;
    const start = cursor.index;
    const left = this.binary(['=', '==', '<>', '!=', '<', '<=', '>', '>='], () => this.value());
    const { at } = cursor.peek();
    const isTest = cursor.accept('IS');
    const isNegated = cursor.accept('NOT');
    const found = isTest ? this.truthTest() : this.comparisonWords();
    if (!found)
      return isNegated ? cursor.unexpected('LIKE, IN or BETWEEN', 'Write AND NOT.', ['LIKE', 'BETWEEN']) : left;
    const test = this.call(found.name, [left, ...found.args], start, at);
    return isNegated ? this.call('NOT', [test], start) : test;
  }

  private truthTest(): { name: string; args: Syntax[] } {
    const word = ['NULL', 'TRUE', 'FALSE', 'UNKNOWN'].find((each) => this.cursor.accept(each));
    if (!word) this.cursor.unexpected('NULL, TRUE or FALSE', 'Compare other values with = or <>.', ['NULL']);
    return { name: `IS ${word === 'UNKNOWN' ? 'NULL' : word}`, args: [] };
  }

  private comparisonWords(): { name: string; args: Syntax[] } | undefined {
    const { cursor } = this;
    if (cursor.accept('IN')) return { name: 'IN', args: this.argumentList() };
    if (cursor.accept('LIKE')) {
      return { name: 'LIKE', args: [this.value(), ...(cursor.accept('ESCAPE') ? [this.value()] : [])] };
    }
    if (!cursor.accept('BETWEEN')) return undefined;
    const low = this.value();
    cursor.expect('AND');
    return { name: 'BETWEEN', args: [low, this.value()] };
  }

  private value(): Syntax {
    return this.chain('||', () => this.binary(['+', '-'], () => this.binary(['*', '/', '%'], () => this.signed())));
  }

  private signed(): Syntax {
    const start = this.cursor.index;
    const operand = (): Syntax => this.nested(() => this.signed());
    if (this.cursor.accept('+')) return operand();
    if (this.cursor.accept('-')) return this.call('-', [operand()], start);
    const base = this.withUnit(this.primary(), start);
    return this.cursor.accept('**') ? this.call('POWER', [base, operand()], start) : base;
  }

  /** `30 DAYS`, and `(a - b) SECONDS(12,6)`, whose precision changes nothing here. */
  private withUnit(operand: Syntax, start: number): Syntax {
    const { cursor } = this;
    const unit = cursor.peek().kind === 'word' ? UNIT.exec(cursor.peek().value)?.[1] : undefined;
    const hasArguments = cursor.peek(1).text === '(';
    // In SHOW('age ' DAYS(x)) the word starts the next value.
    if (unit === undefined || (hasArguments && cursor.peek(2).kind !== 'number')) return operand;
    const { at } = cursor.next();
    if (hasArguments) this.argumentList();
    return this.call(`UNIT ${unit}`, [operand], start, at);
  }

  private primary(): Syntax {
    const { cursor } = this;
    const start = cursor.index;
    const token = cursor.peek();
    if (token.kind === 'number' || token.kind === 'string')
      return this.node(token.kind, cursor.next().value, [], start);
    if (cursor.accept('(')) {
      const inner = this.expression();
      this.close();
      return inner;
    }
    if (!isName(token)) cursor.unexpected('a value', 'Add an attribute, a number or a quoted string.');
    if (/^\d/.test(token.text)) {
      fail(token.at, `${token.text} is not a number.`, 'Numbers take no suffix: write 10 MiB as 10 * 1024 * 1024.');
    }
    cursor.next();
    return this.afterWord(token, start);
  }

  private afterWord({ value, text }: Token, start: number): Syntax {
    const { cursor } = this;
    if (value === 'CASE') return this.caseExpression(start);
    if (value === 'INTERVAL') {
      const interval = this.nested(() => this.signed());
      if (/^(UNIT |-$)/.test(interval.value) && interval.kind === 'call') return interval;
      cursor.unexpected('a unit', "Write it like INTERVAL '30' DAYS.", ['DAYS', 'HOURS', 'MINUTES', 'SECONDS']);
    }
    if (value === 'CAST' && cursor.accept('(')) return this.cast(start);
    if (cursor.sees('(')) return this.call(value, this.argumentList(), start);
    const isDated = (value === 'TIMESTAMP' || value === 'DATE') && cursor.peek().kind === 'string';
    return isDated ? this.call(value, [this.primary()], start) : this.node('name', text, [], start);
  }

  private cast(start: number): Syntax {
    const operand = this.expression();
    this.cursor.expect('AS');
    const type = this.cursor.next().value;
    const sizes = this.cursor.sees('(') ? this.argumentList() : [];
    this.close();
    return this.call(type, [operand, ...sizes], start);
  }

  /** The arguments are pairs of a condition and a result, then the result of ELSE. */
  private caseExpression(start: number): Syntax {
    const { cursor } = this;
    const subject = cursor.sees('WHEN') ? [] : [this.expression()];
    const args: Syntax[] = [];
    do {
      cursor.expect('WHEN');
      args.push(this.expression());
      cursor.expect('THEN');
      args.push(this.expression());
    } while (cursor.sees('WHEN'));
    args.push(cursor.accept('ELSE') ? this.expression() : this.node('name', 'NULL', [], start));
    cursor.expect('END');
    return this.call(subject.length > 0 ? 'CASE OF' : 'CASE', [...subject, ...args], start);
  }

  private argumentList(): Syntax[] {
    const { cursor } = this;
    cursor.expect('(');
    const args = cursor.sees(')') ? [] : [this.expression()];
    // FROM and FOR are for SUBSTRING(x FROM 1 FOR 2).
    while ([',', 'FROM', 'FOR'].some((separator) => cursor.accept(separator))) args.push(this.expression());
    this.close();
    return args;
  }

  private close(): void {
    if (this.cursor.accept(')')) return;
    this.cursor.unexpected(')', 'Close the parenthesis, or add the missing operator.', ['AND', 'OR', 'LIKE']);
  }
}
