import { lstatSync } from 'node:fs';
import type { Expected } from '../../mover/hsm/outcome.js';
import type { ChosenFile } from '../../policy/plan/types.js';

const US_PER_SECOND = 1_000_000n;

/** A read is a reason not to migrate a file, and none to leave it offline. */
export function expectedOf({ path, action, inode, size, modify, access }: ChosenFile): Expected {
  return {
    inode: inode ?? undefined,
    size: size ?? undefined,
    modifyUs: sharpened(path, modify, 'mtimeNs'),
    accessUs: action === 'recall' ? undefined : sharpened(path, access, 'atimeNs'),
  };
}

/** Some listings give whole seconds. The live time then stands for the listed one, if it lies in that second. */
function sharpened(path: Buffer, us: bigint | null, key: 'mtimeNs' | 'atimeNs'): bigint | undefined {
  if (us === null || us % US_PER_SECOND !== 0n) return us ?? undefined;
  try {
    const live = lstatSync(path, { bigint: true })[key] / 1000n;
    return live >= us && live < us + US_PER_SECOND ? live : us;
  } catch {
    // The mover says what is wrong with the file.
    return us;
  }
}
