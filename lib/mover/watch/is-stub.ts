import { InputError } from '../../base/errors.js';
import type { FileRef } from '../../base/posix/xattr.js';
import { isOffline, readRecord } from '../hsm/stub/record.js';

/** Whether content may be missing from a file. One whose record cannot be understood counts as a stub. */
export function isStub(file: FileRef): boolean {
  try {
    const record = readRecord(file);
    return record !== undefined && isOffline(record);
  } catch (error) {
    if (error instanceof InputError) return true;
    throw error;
  }
}
