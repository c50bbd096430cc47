import { counted } from '../../../base/text/units.js';
import { serves } from '../config/naming.js';
import { fileContent } from '../content/content.js';
import { digestFile } from '../content/digest.js';
import { partly } from '../outcome.js';
import { type Attributes, readAttributes } from '../remote/attributes.js';
import type { Endpoint } from '../remote/endpoint.js';
import { uuidFrom } from '../remote/objects.js';
import { secureCopy } from '../remote/store.js';
import { type Session, warnerFor } from '../session.js';
import type { Guard } from '../stub/guard.js';
import type { ManagedFile } from '../stub/managed-file.js';
import { type Copy, inodeOf, type StubRecord } from '../stub/record.js';

/**
 * Makes a file premigrated, and throws unless enough targets then hold a verified copy.
 * It is hashed even if it was premigrated already: size and times do not prove that it is unchanged.
 */
export async function copyOut(
  session: Session,
  path: Buffer,
  file: ManagedFile,
  guard: Guard,
  isLastChance: boolean,
): Promise<{ record: StubRecord; isNew: boolean }> {
  const warn = warnerFor(session, path);
  const chosen = session.endpoints.filter(({ config }) => serves(config, path));
  const needed = copiesNeeded(session, path, chosen.length);
  const faults: string[] = [];
  const onEach = async <T>(endpoints: Endpoint[], action: (endpoint: Endpoint) => Promise<T>): Promise<T[]> => {
    const results = await Promise.allSettled(endpoints.map(action));
    return results.flatMap((result, at) => {
      if (result.status === 'rejected') faults.push(endpoints[at]?.explain(result.reason) ?? '');
      return result.status === 'fulfilled' ? [result.value] : [];
    });
  };

  const size = Number(guard.stat.size);
  const plans = await onEach(chosen, async (endpoint) => ({
    endpoint,
    partSize: (await endpoint.target()).partSize(size),
  }));
  if (faults.length > 0 && plans.length < needed) throw new Error(faults.join(' '));
  const digests = await digestFile(
    file.fd,
    size,
    plans.flatMap(({ partSize }) => partSize ?? []),
    guard.signal,
  );
  const earlier = file.record;
  const draft = draftRecord(guard, digests.sha512, earlier);
  if (earlier && earlier.sha512 !== draft.sha512) guard.allow(() => file.save({ ...earlier, stale: true }));

  const check = (): void => {
    guard.checkPath();
    guard.check();
  };
  const content = fileContent(file.fd, size, digests);
  const shared = {
    path,
    uuid: draft.uuid,
    content,
    known: draft.copies,
    isLastChance,
    signal: guard.signal,
    check,
  };
  const verified = await onEach(
    plans.map(({ endpoint }) => endpoint),
    async (endpoint) => {
      const read = (): Attributes => readAttributes(file.fd, guard.stat, path, endpoint.config, warn);
      const attributes = guard.stat.mode & 0o400n ? read() : guard.allow(() => file.borrowing(0o400, read));
      return secureCopy(endpoint, { ...shared, attributes });
    },
  );
  content.revoke();
  guard.checkPath();
  if (verified.length === 0) {
    guard.check();
    throw new Error(faults.join(' '));
  }

  const others = draft.copies.filter((copy) => !verified.some(({ key }) => key === copy.key));
  const record = { ...draft, copies: [...verified, ...others] };
  guard.allow(() => file.save(record));
  if (verified.length < needed) {
    const count = `${counted(verified.length, 'target')} of the ${needed} needed (MinMigrateEndpointCount)`;
    throw partly(`only ${count} took a copy, so its content stays. ${faults.join(' ')}`.trim());
  }
  for (const fault of faults) warn(`it has enough copies, but none on ${fault}`);
  const isKnown = (copy: Copy): boolean =>
    draft.copies.some(({ key, location }) => key === copy.key && location === copy.location);
  return { record, isNew: !verified.every(isKnown) || earlier?.mtime !== record.mtime };
}

/** Endpoint patterns can narrow "all targets", but cannot lower a number that the configuration states. */
function copiesNeeded({ config }: Session, path: Buffer, chosen: number): number {
  if (config.minCopies === 0) return chosen;
  return Math.min(config.minCopies, config.targets.filter((target) => serves(target, path)).length);
}

/** New content gets a new UUID, and so does a copied file: two inodes never share an object by the mover's doing. */
function draftRecord({ stat }: Guard, sha512: string, earlier: StubRecord | undefined): StubRecord {
  const inode = inodeOf(stat);
  const same = earlier?.sha512 === sha512 && earlier.inode === inode ? earlier : undefined;
  return {
    version: 1,
    phase: 'premigrated',
    uuid: same?.uuid ?? uuidFrom(inode, String(stat.mtimeNs), sha512, earlier?.uuid ?? ''),
    sha512,
    size: Number(stat.size),
    mtime: String(stat.mtimeNs),
    atime: String(stat.atimeNs),
    mode: Number(stat.mode) & 0o7777,
    uid: Number(stat.uid),
    gid: Number(stat.gid),
    inode,
    rebuilt: same?.rebuilt,
    kept: 0,
    copies: same?.copies ?? [],
  };
}
