import { realpathSync } from 'node:fs';
import { type ByteString, toByteString } from '../mover/hsm/bytes.js';
import type { Device } from '../site/devices.js';

/** A device's directory as it was named, and as it really is where this host has it mounted. */
export function rootsOf({ path }: Device): ByteString[] {
  const named = toByteString(path).replace(/(?<=.)\/+$/, '');
  try {
    return [named, realpathSync.native(path, 'latin1')];
  } catch {
    return [named];
  }
}
