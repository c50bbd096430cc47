import { isUtf8 } from 'node:buffer';

const escapeByte = (byte: number): string => `%${byte.toString(16).toUpperCase().padStart(2, '0')}`;

/** A name as text. Bytes that are not valid UTF-8 show as `%XX`, so only the bytes identify the file. */
export function nameToText(name: Buffer): string {
  return decodeUtf8(name, escapeByte);
}

/** `replace` gives the text for each byte that is not part of a valid character. */
export function decodeUtf8(name: Buffer, replace: (byte: number) => string): string {
  if (isUtf8(name)) return name.toString();
  let text = '';
  for (let at = 0; at < name.length; ) {
    const lead = name.readUInt8(at);
    const length = lead < 0x80 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    const sequence = name.subarray(at, at + length);
    const isValid = isUtf8(sequence);
    text += isValid ? sequence.toString() : replace(lead);
    at += isValid ? length : 1;
  }
  return text;
}

/** Encodes every byte outside `A-Za-z0-9-_.~` and `kept`, as GPFS does under `ESCAPE '%<kept>'`. */
export function percentEncode(name: Buffer, kept: string = ''): string {
  return name
    .toString('latin1')
    .replace(/[^\w.~-]/g, (char) => (kept.includes(char) ? char : escapeByte(char.charCodeAt(0))));
}

const SHORT_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Makes other people's text safe for a terminal: control and direction characters become visible escapes. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, (char) => {
    const code = char.charCodeAt(0).toString(16);
    return SHORT_ESCAPES[char] ?? (code.length > 2 ? `\\u${code.padStart(4, '0')}` : `\\x${code.padStart(2, '0')}`);
  });
}

/** As `printable`, for a message of several lines. */
export function printableLines(text: string): string {
  return text.split('\n').map(printable).join('\n');
}
