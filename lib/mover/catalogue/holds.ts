import { closeSync, constants, openSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { tryLockByte, unlockByte } from '../../base/posix/file-control.js';
import { claim, type Release } from '../hsm/stub/claims.js';
import { prepareFolder } from './files/folder.js';

const POLL_MS = 15;

/**
 * Keeps those who delete an item's objects and those who come to rely on them apart. A claim covers every mover of this
 * machine, whatever its data directory, and a byte of a file in the catalogue covers the other machines.
 */
export class Holds {
  private fd: number | undefined;

  constructor(
    private readonly folder: string | undefined,
    private readonly onFault: (error: unknown) => void,
  ) {}

  async take(uuid: string, signal?: AbortSignal): Promise<Release> {
    const releaseClaim = await claim(`content ${uuid}`, signal);
    try {
      const byte = BigInt(`0x${uuid.replace(/[^\da-f]/g, '').slice(-15)}`);
      while (!this.tryLock(byte)) await sleep(POLL_MS, undefined, { signal });
      return () => {
        if (this.fd !== undefined) unlockByte(this.fd, byte);
        releaseClaim();
      };
    } catch (error) {
      releaseClaim();
      throw error;
    }
  }

  close(): void {
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = undefined;
  }

  private tryLock(byte: bigint): boolean {
    if (this.folder === undefined) return true;
    try {
      if (this.fd === undefined) {
        prepareFolder(this.folder);
        this.fd = openSync(join(this.folder, 'holds.lock'), constants.O_RDWR | constants.O_CREAT, 0o600);
      }
      return tryLockByte(this.fd, byte);
    } catch (error) {
      this.onFault(error);
      return true;
    }
  }
}
