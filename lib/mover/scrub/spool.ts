// A repair takes the content through a nameless file, so that the stub is never touched and no unverified byte is stored.
import { closeSync, constants, ftruncateSync, mkdirSync, openSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { isDiskFull } from '../../base/errors.js';
import { randomId } from '../../base/files.js';
import { Slots } from '../../base/parallel.js';
import { descriptorPath } from '../../base/posix/pin.js';
import { formatSize } from '../../base/text/units.js';
import { type Content, fileContent } from '../hsm/content/content.js';
import { type Digests, digestFile } from '../hsm/content/digest.js';
import { readChunks, writeSparse } from '../hsm/content/read.js';
import { reasonOf } from '../hsm/outcome.js';
import { quoted } from '../hsm/remote/names.js';
import { isOffline } from '../hsm/stub/record.js';
import { StillRestoring } from '../hsm/targets/target.js';
import { needsThaw, type Verdict } from './check.js';
import { type Subject, withSubjectFile } from './subject.js';

export interface SpoolOptions {
  spoolDir: string;
  thaw?: boolean;
  signal?: AbortSignal;
  /** Hears of a copy that passed its check by size and tag, and has other content. */
  onCorrupt(source: Verdict, reason: string): void;
}

/** Larger files are spooled one at a time, which bounds the room that a repair needs. */
const LARGE_BYTES = 64 << 20;
const largeFiles = new Slots(1);

/** Gets the subject's verified content from its own file or from one of `sources`, and hands it to `use`. */
export function withSpooled<T>(
  subject: Subject,
  sources: Verdict[],
  partSizes: number[],
  options: SpoolOptions,
  use: (content: Content) => Promise<T>,
): Promise<T> {
  const spool = async (): Promise<T> => {
    const fd = openNameless(options.spoolDir);
    try {
      const content = fileContent(fd, subject.size, await new Spool(fd, subject, partSizes, options).fill(sources));
      return await use(content).finally(() => content.revoke());
    } finally {
      closeSync(fd);
    }
  };
  return subject.size > LARGE_BYTES ? largeFiles.use(spool) : spool();
}

function openNameless(folder: string): number {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const path = join(folder, `.ilm-spool-${randomId()}`);
  const fd = openSync(path, 'wx+', 0o600);
  unlinkSync(path);
  return fd;
}

class Spool {
  constructor(
    private readonly fd: number,
    private readonly subject: Subject,
    private readonly partSizes: number[],
    private readonly options: SpoolOptions,
  ) {}

  async fill(sources: Verdict[]): Promise<Digests> {
    const faults: string[] = [];
    const attempt = (read: () => Promise<Digests | undefined>, explain: (error: unknown) => string) =>
      read().catch((error: unknown) => void faults.push(explain(this.unlessFatal(error))));
    const local = this.subject.state === 'premigrated' && (await attempt(() => this.fromFile(), reasonOf));
    if (local) return local;
    const isCold = ({ endpoint, info }: Verdict): number => Number(info !== undefined && needsThaw(endpoint, info));
    for (const source of sources.toSorted((a, b) => isCold(a) - isCold(b))) {
      const digests = await attempt(
        () => this.fromCopy(source),
        (error) => source.endpoint.explain(error),
      );
      if (digests) return digests;
    }
    throw new Error(faults.join(' ') || 'there is no good copy to make it from.');
  }

  private unlessFatal(error: unknown): unknown {
    const { signal, spoolDir } = this.options;
    signal?.throwIfAborted();
    if (!isDiskFull(error)) return error;
    throw new Error(`${spoolDir} has no room for ${formatSize(this.subject.size)}. Give --spool-dir another folder.`);
  }

  private async fromFile(): Promise<Digests | undefined> {
    const { signal } = this.options;
    this.clear();
    await withSubjectFile(this.subject, signal, async (file, record) => {
      if (isOffline(record)) return;
      const flags = constants.O_RDONLY | constants.O_NOATIME | constants.O_NONBLOCK;
      const fd = file.borrowing(0o400, () => openSync(descriptorPath(file.fd), flags));
      try {
        let offset = 0;
        for await (const chunk of readChunks(fd, 0, record.size, { signal, reuse: true })) {
          await writeSparse(this.fd, chunk, offset);
          offset += chunk.length;
        }
      } finally {
        closeSync(fd);
      }
    });
    return this.digestsIfRight();
  }

  private async fromCopy(source: Verdict): Promise<Digests> {
    const { endpoint, key } = source;
    const { signal, thaw, onCorrupt } = this.options;
    const target = await endpoint.target();
    const info = source.info ?? (await target.head(key, signal));
    if (info && needsThaw(endpoint, info) && !thaw)
      throw new Error('its copy is in cold storage. Add --thaw to use it.');
    this.clear();
    try {
      if (info?.isCold && info.size > 0) throw new StillRestoring();
      await target.get(key, this.subject.size, (bytes, offset) => writeSparse(this.fd, bytes, offset), { signal });
    } catch (error) {
      if (!(error instanceof StillRestoring)) throw error;
      if (thaw) await target.restore?.(key, signal, 'bulk');
      throw new Error('its copy is on its way from cold storage. Repair again later.');
    }
    const digests = await this.digestsIfRight();
    if (digests) return digests;
    const error = new Error(`the object ${quoted(key)} is corrupt: its SHA-512 is not the recorded one.`);
    onCorrupt(source, endpoint.explain(error));
    throw error;
  }

  private clear(): void {
    for (const length of [0, this.subject.size]) ftruncateSync(this.fd, length);
  }

  private async digestsIfRight(): Promise<Digests | undefined> {
    const digests = await digestFile(this.fd, this.subject.size, this.partSizes, this.options.signal);
    return digests.sha512 === this.subject.sha512 ? digests : undefined;
  }
}
