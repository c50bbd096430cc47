import { statfsSync } from 'node:fs';
import { InputError } from '../../../base/errors.js';
import { descriptorPath } from '../../../base/posix/pin.js';

const GPFS_MAGIC = 0x47504653;
const MMLSATTR = '/usr/lpp/mmfs/bin/mmlsattr';
const gpfsDevices = new Map<bigint, boolean>();

/** Refuses a file that Ngenea, or another DMAPI application, manages: its stubs are not ours. */
export async function refuseVendorFile(pinned: number, device: bigint, attributeNames: string[]): Promise<void> {
  if (!gpfsDevices.has(device)) gpfsDevices.set(device, statfsSync(descriptorPath(pinned)).type === GPFS_MAGIC);
  const isManaged =
    attributeNames.some((name) => /(^|\.)APX(guuid|rmt..)$/.test(name)) ||
    (gpfsDevices.get(device) && (await hasDmapiState(`/proc/${process.pid}/fd/${pinned}`)));
  if (isManaged)
    throw new InputError("Ngenea or another HSM manages this file. Use that product's own commands on it.");
}

/** GPFS hides DMAPI attributes from listxattr, so only its own command can tell. */
export async function hasDmapiState(path: string, mmlsattr: string = MMLSATTR): Promise<boolean> {
  const { execa } = await import('execa');
  const { failed, stdout, shortMessage } = await execa(mmlsattr, ['-L', '-d', path], { reject: false });
  if (failed)
    throw new InputError(`it is on GPFS, and mmlsattr could not tell whether Ngenea manages it: ${shortMessage}`);
  return /^dmapi\.|^Misc attributes:.*\bOFFLINE\b/m.test(stdout);
}
