import { excerpt, fail } from '../source/diagnostic.js';
import { nearMiss } from '../source/near-miss.js';
import { blameRunOnString, type Token } from './lexer.js';

/** A position in one rule's tokens, the last of which is of the kind `end`. */
export class Cursor {
  index: number = 0;

  constructor(readonly tokens: readonly Token[]) {}

  peek(ahead: number = 0): Token {
    return this.tokens[Math.min(this.index + ahead, this.tokens.length - 1)] as Token;
  }

  next(): Token {
    const token = this.peek();
    if (token.kind !== 'end') this.index++;
    return token;
  }

  /** Whether these keywords or symbols come next. */
  sees(...values: string[]): boolean {
    return values.every((value, ahead) => this.peek(ahead).kind !== 'string' && this.peek(ahead).value === value);
  }

  accept(...values: string[]): boolean {
    const isThere = this.sees(...values);
    if (isThere) this.index += values.length;
    return isThere;
  }

  expect(value: string, suggestion: string = `Add ${value} here.`): void {
    if (!this.accept(value)) this.unexpected(value, suggestion, /\w/.test(value) ? [value] : []);
  }

  unexpected(expected: string, suggestion: string, keywords: Iterable<string> = []): never {
    const token = this.peek();
    blameRunOnString(this.tokens.slice(0, this.index + 1));
    if (token.text === '%' || this.tokens[this.index - 1]?.text === '%') {
      const percent = token.text === '%' ? token : (this.tokens[this.index - 1] as Token);
      fail(
        percent.at,
        'The character % has no meaning here.',
        'Percentages are bare numbers, and patterns go in quotes.',
      );
    }
    const meant = token.kind === 'word' ? nearMiss(token.text, keywords) : undefined;
    const found = token.kind === 'end' ? 'the end of the rule' : excerpt(token.text);
    const isTypo = meant !== undefined && meant !== token.value;
    return fail(token.at, `Expected ${expected}, but found ${found}.`, isTypo ? `Did you mean ${meant}?` : suggestion);
  }
}
