import { randomUUID } from 'node:crypto';
import { type BigIntStats, constants } from 'node:fs';
import { type FileHandle, link, lstat, opendir, readdir, rename, unlink } from 'node:fs/promises';
import { posix } from 'node:path';
import { errorCode, isDiskFull } from '../../../base/errors.js';
import { Slots } from '../../../base/parallel.js';
import { dropCache } from '../../../base/posix/file-control.js';
import { type ByteString, toBuffer } from '../bytes.js';
import type { FsService } from '../config/types.js';
import type { Content } from '../content/content.js';
import { readChunks, writeSparse } from '../content/read.js';
import { asTrouble } from './faults.js';
import {
  ifPresent,
  makeFolders,
  mountGuard,
  TEMPORARY_NAME,
  temporaryBeside,
  withHandle,
  withTemporary,
} from './fs-files.js';
import { FsMetadata } from './fs-metadata.js';
import type { GetOptions, Listed, Metadata, ObjectInfo, PutOptions, Receipt, Sink, Target } from './target.js';
import { NameRefused, NameTaken, TargetTrouble } from './target.js';

/** What a network or FUSE file system gives once its server has gone. */
const AWAY_CODES = /^(ESTALE|ENOTCONN|ETIMEDOUT|ECONN\w+|E(HOST|NET)(UNREACH|DOWN)|ESHUTDOWN|ENODEV)$/;

const statOf = (path: ByteString): Promise<BigIntStats | undefined> =>
  ifPresent(lstat(toBuffer(path), { bigint: true }));
const tagOf = (stat: BigIntStats | undefined): string => `${stat?.ino}-${stat?.mtimeNs}`;

/** A mounted file system. Keys are absolute paths, and a key that ends in a slash is a directory. */
export class FsTarget implements Target {
  // Within the one block that ext4 gives to a file's attributes.
  readonly metadataLimit: number = 3072;
  private readonly metadata: FsMetadata;
  private readonly ensureMounted: () => void;
  private readonly copies = new Slots(8);

  constructor(private readonly settings: FsService) {
    this.metadata = new FsMetadata(settings);
    this.ensureMounted = mountGuard(settings.mountPoint);
  }

  accepts(key: ByteString): boolean {
    // 248 bytes leave room for the name of a shadow file.
    const isOurs = this.metadata.isShadow(key) || TEMPORARY_NAME.test(key);
    return key.length < 4000 && !/[^/]{256}|[^/]{249}\/?$/.test(key) && !isOurs;
  }

  partSize(): undefined {}

  /** The mount is checked afterwards too, as a file system that went meanwhile makes every object look missing. */
  private async whileMounted<T>(action: () => Promise<T>): Promise<T> {
    try {
      this.ensureMounted();
      return await action().finally(this.ensureMounted);
    } catch (error) {
      throw await this.blame(error);
    }
  }

  private async blame(error: unknown): Promise<unknown> {
    const code = errorCode(error) ?? '';
    if (AWAY_CODES.test(code)) return asTrouble('away', error);
    if (code !== 'EIO') return error;
    // A bad sector gives this for one object, and a soft mount without its server for all.
    const { mountPoint } = this.settings;
    try {
      for await (const _ of await opendir(mountPoint)) break;
      return error;
    } catch (cause) {
      if (errorCode(cause) === 'EACCES') return error;
      return new TargetTrouble('away', `the file system at ${mountPoint} gives only input/output errors.`, { cause });
    }
  }

  head(key: ByteString): Promise<ObjectInfo | undefined> {
    return this.whileMounted(async () => {
      const stat = await statOf(key);
      if (stat === undefined || !(key.endsWith('/') ? stat.isDirectory() : stat.isFile())) return undefined;
      const metadata = await this.metadata.read(key);
      if (stat.isDirectory() && Object.keys(metadata).length === 0) return undefined;
      return { size: stat.isFile() ? Number(stat.size) : 0, metadata, tag: tagOf(stat) };
    });
  }

  put(key: ByteString, content: Content, metadata: Metadata, options: PutOptions = {}): Promise<Receipt> {
    return this.whileMounted(async () => {
      try {
        if (key.endsWith('/')) await this.putFolder(key, metadata);
        else await this.copies.use(() => this.putFile(key, content, metadata, options));
      } catch (error) {
        if (isDiskFull(error)) throw asTrouble('full', error);
        // The kernel makes a file system read-only when its disk fails.
        if (errorCode(error) === 'EROFS') throw asTrouble('away', error);
        throw ['ENOTDIR', 'ENAMETOOLONG', 'EISDIR', 'EILSEQ'].includes(errorCode(error) ?? '')
          ? new NameRefused()
          : error;
      }
      return { tag: tagOf(await statOf(key)), isConfirmed: key.endsWith('/') };
    });
  }

  private async putFolder(key: ByteString, metadata: Metadata): Promise<void> {
    await makeFolders(key);
    await withHandle(key, constants.O_RDONLY | constants.O_DIRECTORY, async (folder) => {
      await this.metadata.write(folder.fd, key, metadata);
      await folder.sync();
    });
  }

  private async putFile(key: ByteString, content: Content, metadata: Metadata, options: PutOptions): Promise<void> {
    const refuseIfTaken = async (): Promise<void> => {
      if (!options.replace && (await statOf(key))) throw new NameTaken();
    };
    const write = async (file: FileHandle): Promise<void> => {
      let position = 0;
      for await (const chunk of content.read(0, content.size)) {
        options.signal?.throwIfAborted();
        await writeSparse(file.fd, chunk, position);
        position += chunk.length;
      }
      await file.truncate(content.size);
      await refuseIfTaken();
      await this.metadata.write(file.fd, key, metadata);
    };
    const publish = async (temporary: Buffer): Promise<void> => {
      options.beforeCommit?.();
      if (options.replace) return rename(temporary, toBuffer(key));
      try {
        // Unlike rename, link never replaces.
        await link(temporary, toBuffer(key));
      } catch (error) {
        await refuseIfTaken();
        if (!['EPERM', 'ENOTSUP', 'ENOSYS'].includes(errorCode(error) ?? '')) throw error;
        await rename(temporary, toBuffer(key));
      }
    };
    await refuseIfTaken();
    await withTemporary(key, options.replace ? randomUUID() : (metadata.ilmuuid ?? randomUUID()), write, publish);
  }

  get(key: ByteString, size: number, sink: Sink, { signal }: GetOptions = {}): Promise<void> {
    const read = async (file: FileHandle): Promise<void> => {
      // A crash may have left the object unsynced, and reading it back must test the storage and not the cache.
      await file.sync().catch((error) => {
        if (!['EROFS', 'EINVAL', 'EBADF'].includes(errorCode(error) ?? '')) throw error;
      });
      if ((await file.stat()).size < size) throw new Error('the object is shorter than it should be.');
      dropCache(file.fd);
      let offset = 0;
      for await (const chunk of readChunks(file.fd, 0, size, { signal })) {
        await sink(chunk, offset);
        offset += chunk.length;
      }
    };
    return this.whileMounted(() => withHandle(key, constants.O_RDONLY | constants.O_NOFOLLOW, read));
  }

  remove(key: ByteString): Promise<void> {
    return this.whileMounted(async () => {
      // A crash just after the object appeared leaves a second link to it, which would keep its blocks.
      const uuid = (await this.head(key))?.metadata.ilmuuid ?? '';
      if (/^[\da-f-]{36}$/.test(uuid)) await ifPresent(unlink(toBuffer(temporaryBeside(key, uuid))));
      await ifPresent(unlink(toBuffer(key)));
      await this.metadata.remove(key);
    });
  }

  async *list(prefix: ByteString, signal?: AbortSignal): AsyncGenerator<Listed> {
    if (prefix.endsWith('/') && (await this.head(prefix))) yield { key: prefix, size: 0 };
    const folder = prefix.slice(0, prefix.lastIndexOf('/') + 1);
    for (const name of (await this.whileMounted(() => ifPresent(readdir(toBuffer(folder), 'latin1')))) ?? []) {
      signal?.throwIfAborted();
      const key = posix.join(folder, name);
      if (!key.startsWith(prefix) || this.metadata.isShadow(key)) continue;
      const stat = await statOf(key);
      if (stat?.isDirectory()) yield* this.list(`${key}/`, signal);
      else if (stat?.isFile()) yield { key, size: Number(stat.size), modified: Number(stat.mtimeMs) };
    }
  }
}
