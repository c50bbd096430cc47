import { MalformedLine } from './entry.js';

/** `percent` is GPFS's `ESCAPE '%…'`; `backslash` is its default. */
export const ESCAPINGS = ['percent', 'backslash'] as const;
export type Escaping = (typeof ESCAPINGS)[number];

/** Decodes a string of bytes, one a character. */
export function unescapeBytes(text: string, escaping: Escaping): string {
  if (escaping === 'backslash') return text.replace(/\\[\\n]/g, (pair) => (pair === '\\n' ? '\n' : '\\'));
  return text.replace(/%([0-9A-Fa-f]{2})?/g, (_, hex: string | undefined) => {
    if (hex) return String.fromCharCode(Number.parseInt(hex, 16));
    throw new MalformedLine(
      'a % is not followed by two hex digits. If names are not percent-encoded, pass --escape backslash',
    );
  });
}

/**
 * Weighs what lines say about their escaping, which a listing does not declare. Percent-encoding treats the
 * attributes and the path alike, so one character seen both raw and encoded rules it out.
 */
export class EscapingEvidence {
  verdict?: Escaping;
  /** Whether some path would read differently under the two. */
  matters: boolean = false;
  private readonly raw: Set<string> = new Set();
  private readonly encoded: Set<string> = new Set();

  add(attributes: string, path: string): void {
    if (this.verdict) return;
    if (/%(?:20|2B|3A|3D|7C)/i.test(attributes) || /^%2F/i.test(path)) this.verdict = 'percent';
    else if (/[^ -~]|\\[\\n]|%(?![0-9A-F]{2})/.test(path)) this.verdict = 'backslash';
    for (const [token, hex] of (attributes + path).matchAll(/%([0-9A-F]{2})|[^\w.~-]/g)) {
      if (hex) this.encoded.add(String.fromCharCode(Number.parseInt(hex, 16)));
      else this.raw.add(token);
    }
    this.matters ||= this.encoded.size > 0;
    if ([...this.encoded].some((char) => this.raw.has(char) || /[\w.~-]/.test(char))) this.verdict ??= 'backslash';
  }
}
