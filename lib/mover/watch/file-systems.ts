import { InputError } from '../../base/errors.js';
import { fileSystemOf } from '../hsm/file-systems.js';

const WATCHABLE = ['ext4', 'XFS', 'Btrfs', 'tmpfs'];

/** Marks are known to one kernel, so they guard only a file system that no other machine reaches. */
export function requireLocal(path: string, magic: number): void {
  const { name, isLocal, description } = fileSystemOf(magic);
  if (WATCHABLE.includes(name ?? '')) return;
  const remedy =
    name === 'GPFS'
      ? "Use Ngenea's transparent recall there, which ilm doctor checks."
      : `Watch a folder on one of these local file systems: ${WATCHABLE.join(', ')}. Or only premigrate there.`;
  const risk = name && !isLocal ? ': other nodes would bypass the watcher and read zeros' : '';
  throw new InputError(`${path} is on ${description}${risk}. ${remedy}`);
}
