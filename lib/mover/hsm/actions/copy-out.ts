import { counted } from '../../../base/text/units.js';
import { serves } from '../config/naming.js';
import { type FileContent, fileContent } from '../content/content.js';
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
import { Faults } from '../trouble.js';

export interface Subject {
  path: Buffer;
  file: ManagedFile;
  guard: Guard;
  /** The local content is about to be freed. */
  isLastChance: boolean;
}

export interface Copied {
  record: StubRecord;
  isNew: boolean;
  /** The copies that this run has stored. */
  verified: Copy[];
}

/**
 * Makes a file premigrated, and throws unless enough targets then hold a verified copy. No object of it is deleted until
 * `then` has ended. It is hashed even if it was premigrated already: size and times do not prove that it is unchanged.
 */
export function copyOut<T>(session: Session, subject: Subject, then: (copied: Copied) => Promise<T>): Promise<T> {
  return new CopyOut(session, subject).run(then);
}

class CopyOut {
  private readonly faults = new Faults();
  private readonly chosen: Endpoint[];
  private readonly needed: number;

  constructor(
    private readonly session: Session,
    private readonly subject: Subject,
  ) {
    this.chosen = session.endpoints.filter(({ config }) => serves(config, subject.path));
    this.needed = copiesNeeded(session, subject.path, this.chosen.length);
  }

  async run<T>(then: (copied: Copied) => Promise<T>): Promise<T> {
    const { catalogue } = this.session;
    const { path, file, guard } = this.subject;
    const size = Number(guard.stat.size);
    const reached = await this.onEach(this.chosen, async (endpoint) => ({
      endpoint,
      partSize: (await endpoint.target()).partSize(size),
    }));
    if (this.faults.all.length > 0 && reached.length < this.needed) throw this.faults.error();
    const partSizes = reached.flatMap(({ partSize }) => partSize ?? []);
    const digests = await digestFile(file.fd, size, partSizes, guard.signal);
    const earlier = file.record;
    const draft = draftRecord(guard, digests.sha512, earlier);
    if (earlier && earlier.sha512 !== draft.sha512) guard.allow(() => file.save({ ...earlier, stale: true }));
    if (earlier && earlier.uuid !== draft.uuid) catalogue.recordResident(earlier, guard.stat);

    return catalogue.holding(draft.uuid, guard.signal, async () => {
      const endpoints = reached.map(({ endpoint }) => endpoint);
      const copies = await this.store(endpoints, draft, fileContent(file.fd, size, digests));
      const others = draft.copies.filter((copy) => !copies.some(({ key }) => key === copy.key));
      const record = { ...draft, copies: [...copies, ...others] };
      const verified = copies.filter((copy) => !draft.copies.some((known) => isSameObject(known, copy)));
      guard.allow(() => file.save(record));
      try {
        this.requireEnough(copies.length);
        return await then({ record, verified, isNew: verified.length > 0 || earlier?.mtime !== record.mtime });
      } finally {
        // A stub was entered before its content was freed.
        if (file.record?.phase === 'premigrated')
          catalogue.recordFile(path, file.record, guard.stat, verified, file.fd);
      }
    });
  }

  /** Gives the copies that the targets now hold, and throws if there is none. */
  private async store(endpoints: Endpoint[], draft: StubRecord, content: FileContent): Promise<Copy[]> {
    const { path, file, guard, isLastChance } = this.subject;
    const warn = warnerFor(this.session, path);
    const check = (): void => {
      guard.checkPath();
      guard.check();
    };
    const upload = { path, uuid: draft.uuid, content, known: this.knownCopies(draft), isLastChance, check };
    const copies = await this.onEach(endpoints, async (endpoint) => {
      const read = (): Attributes => readAttributes(file.fd, guard.stat, path, endpoint.config, warn);
      const attributes = guard.stat.mode & 0o400n ? read() : guard.allow(() => file.borrowing(0o400, read));
      return secureCopy(endpoint, { ...upload, attributes, signal: guard.signal });
    });
    content.revoke();
    guard.checkPath();
    if (copies.length > 0) return copies;
    guard.check();
    throw this.faults.error();
  }

  /** A copy that a scrub has found corrupt is read back, whatever its tag. */
  private knownCopies({ uuid, copies }: StubRecord): Copy[] {
    const item = copies.length > 0 ? this.session.catalogue.byUuid(uuid) : undefined;
    const isCorrupt = (copy: Copy): boolean =>
      item?.copies.some((known) => isSameObject(known, copy) && known.corrupt !== undefined) ?? false;
    return copies.map((copy) => (isCorrupt(copy) ? { ...copy, tag: undefined } : copy));
  }

  private requireEnough(count: number): void {
    const { faults, needed } = this;
    if (count < needed) {
      const share = `${counted(count, 'target')} of the ${needed} needed (MinMigrateEndpointCount)`;
      const { message, cause } = faults.error(`only ${share} took a copy, so its content stays.`);
      throw partly(message, cause);
    }
    for (const fault of faults.all)
      warnerFor(this.session, this.subject.path)(`it has enough copies, but none on ${fault}`);
  }

  private async onEach<T>(endpoints: Endpoint[], action: (endpoint: Endpoint) => Promise<T>): Promise<T[]> {
    const results = await Promise.allSettled(endpoints.map(action));
    return results.flatMap((result, at) => {
      if (result.status === 'rejected') this.faults.add(endpoints[at] as Endpoint, result.reason, 'write');
      return result.status === 'fulfilled' ? [result.value] : [];
    });
  }
}

const isSameObject = (a: Copy, b: Copy): boolean => a.key === b.key && a.location === b.location;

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
    wholeAt: Date.now(),
    kept: 0,
    copies: same?.copies ?? [],
  };
}
