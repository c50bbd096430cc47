// Our own listings are ordinary gzip files whose members hold whole lines and state their sizes in an extra field.
// So they can be written by many threads, and split without being inflated.
import { gzipSync } from 'node:zlib';
import { readAt, withFile } from '../../base/files.js';

export interface Member {
  end: number;
  lines: number;
  textBytes: number;
}

// The gzip header with FEXTRA set, then one subfield "IL" of twelve bytes.
const HEADER = Buffer.from([0x1f, 0x8b, 8, 4, 0, 0, 0, 0, 0, 3, 16, 0, 0x49, 0x4c, 12, 0]);
const PLAIN_HEADER_BYTES = 10;

export function packMember(text: Uint8Array, lines: number): Buffer {
  const body = gzipSync(text, { level: 1, chunkSize: 1 << 18 }).subarray(PLAIN_HEADER_BYTES);
  const sizes = Uint32Array.of(HEADER.length + 12 + body.length, lines, text.length);
  return Buffer.concat([HEADER, Buffer.from(sizes.buffer), body]);
}

/** Where the member at `start` ends, if it is one of ours. */
export function statedEnd(fd: number, start: number): number | undefined {
  return memberAt(fd, start)?.end;
}

function memberAt(fd: number, start: number): Member | undefined {
  const head = Buffer.alloc(HEADER.length + 12);
  if (readAt(fd, head, start) < head.length || !head.subarray(0, HEADER.length).equals(HEADER)) return undefined;
  const end = start + Math.max(head.readUInt32LE(16), head.length);
  return { end, lines: head.readUInt32LE(20), textBytes: head.readUInt32LE(24) };
}

/** Gives undefined unless the whole file consists of such members. */
export function listMembers(path: string, size: number): Member[] | undefined {
  return withFile(path, 'r', (fd) => {
    const members: Member[] = [];
    let end = 0;
    while (end < size) {
      const member = memberAt(fd, end);
      if (!member) return undefined;
      members.push(member);
      end = member.end;
    }
    return end === size ? members : undefined;
  });
}
