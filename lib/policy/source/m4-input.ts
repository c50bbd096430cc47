import { findStrayByte } from '../../base/text/stray-bytes.js';
import { formatCount } from '../../base/text/units.js';
import { fail, type Place, type Source } from './diagnostic.js';
import { LIMITS } from './limits.js';

/** Each character keeps its place through expansion, so that errors point at what the author wrote. */
export interface Char extends Place {
  char: string;
  /** Set, with no character, in what `defn` gives for a built-in. */
  builtin?: string;
}

export function textOf(chars: readonly Char[] = []): string {
  return chars.map(({ char }) => char).join('');
}

/** For text outside comments and strings, such as the name of an included file. */
export function refuseStrayBytes(chars: readonly Char[] = []): void {
  const stray = chars[findStrayByte(textOf(chars))];
  if (!stray) return;
  fail(
    stray,
    'This byte is not UTF-8, and only a comment or a string may hold such a byte.',
    'Save the file as UTF-8.',
  );
}

export function charsOfSource(source: Source): Char[] {
  return source.text.split('').map((char, offset) => ({ char, source, offset, via: undefined }));
}

/** Text that nobody wrote in a file, blamed on the place that asked for it. */
export function charsAt(text: string, { source, offset, via, isMangled }: Place): Char[] {
  return text.split('').map((char) => ({ char, source, offset, via, isMangled }));
}

/** What m4 has yet to read. A macro's result is pushed back on, to be read again. */
export class Input {
  private readonly reversed: Char[] = [];
  private pushed: number = 0;

  push(chars: readonly Char[], at: Place): void {
    this.count(chars.length, at);
    for (const char of chars.toReversed()) this.reversed.push(char);
  }

  count(chars: number, at: Place): void {
    this.pushed += chars;
    this.checkRoom(0, at);
  }

  clear(): void {
    this.reversed.length = 0;
  }

  checkRoom(count: number, at: Place): void {
    if (this.pushed + count <= LIMITS.expandedChars) return;
    fail(
      at,
      `Macros and includes expand past the limit of ${formatCount(LIMITS.expandedChars)} characters.`,
      'Look for a macro that uses itself, and put brackets round the name in its define.',
      'limit',
    );
  }

  peek(): Char | undefined {
    return this.reversed.at(-1);
  }

  startsWith(text: string): boolean {
    for (let at = 0; at < text.length; at++) {
      if (this.reversed[this.reversed.length - 1 - at]?.char !== text[at]) return false;
    }
    return text !== '';
  }

  /** Moves characters to `into`, or drops them. */
  take(count: number, into: Char[] = []): void {
    for (let left = count; left > 0; left--) {
      const char = this.reversed.pop();
      if (char) into.push(char);
    }
  }

  takeWhile(pattern: RegExp): Char[] {
    const taken: Char[] = [];
    for (let next = this.peek(); next && pattern.test(next.char); next = this.peek()) this.take(1, taken);
    return taken;
  }
}
