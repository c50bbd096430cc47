// The checksums that a BlackPearl's data policy can demand.
import { createHash } from 'node:crypto';
import type { Content } from '../content/content.js';
import type { Blob } from './ds3-job.js';

export type ChecksumType = 'CRC32' | 'CRC32C' | 'MD5' | 'SHA256' | 'SHA512';

interface Sum {
  update(bytes: Buffer): unknown;
  digest(): Buffer;
}

const SUMS: Record<ChecksumType, () => Sum> = {
  CRC32: crc(0xedb88320),
  CRC32C: crc(0x82f63b78),
  MD5: () => createHash('md5'),
  SHA256: () => createHash('sha256'),
  SHA512: () => createHash('sha512'),
};

export const checksumHeader = (type: string): string => `content-${type.toLowerCase()}`;
export const CHECKSUM_HEADERS: string[] = Object.keys(SUMS).map(checksumHeader);

/** Those that a text names. The appliance writes both SHA_256 and SHA-256. */
export function checksumTypesIn(text: string): ChecksumType[] {
  return (text.match(/\b(CRC[-_]?32C?|MD5|SHA[-_]?(256|512))\b/g) ?? []).map(
    (name) => name.replace(/[-_]/, '') as ChecksumType,
  );
}

export async function checksumOf(type: ChecksumType, content: Content, { start, end }: Blob): Promise<string> {
  const sum = SUMS[type]();
  for await (const chunk of content.read(start, end)) sum.update(chunk);
  return sum.digest().toString('base64');
}

/** Node has no CRC-32C, and CRC-32 only from 20.15. The digest is big-endian. */
function crc(polynomial: number): () => Sum {
  const table = Int32Array.from({ length: 256 }, (_, byte) => {
    let entry = byte;
    for (let bit = 0; bit < 8; bit++) entry = (entry >>> 1) ^ (entry & 1 ? polynomial : 0);
    return entry;
  });
  return () => {
    let state = -1;
    return {
      update(bytes) {
        let sum = state;
        for (let at = 0; at < bytes.length; at++)
          sum = (sum >>> 8) ^ (table[(sum ^ (bytes[at] as number)) & 0xff] as number);
        state = sum;
      },
      digest() {
        const digest = Buffer.alloc(4);
        digest.writeInt32BE(~state);
        return digest;
      },
    };
  };
}
