import { randomUUID } from 'node:crypto';
import { readFile, rename, unlink } from 'node:fs/promises';
import { posix } from 'node:path';
import { errorCode, InputError } from '../../../base/errors.js';
import { getXattr, setXattr } from '../../../base/posix/xattr.js';
import { type ByteString, isWithin, toBuffer, toByteString } from '../bytes.js';
import type { FsService } from '../config/types.js';
import { ifPresent, withTemporary } from './fs-files.js';
import type { Metadata } from './target.js';

const ATTRIBUTE = 'user.ilm.object';
const SUBFOLDER = '.ngenea_metadata';

/** An object's metadata on a file system: in an extended attribute, in a shadow file, or nowhere. */
export class FsMetadata {
  private readonly mode: FsService['metadata'];
  private readonly store: ByteString;

  constructor({ metadata, shadowStore }: FsService) {
    this.mode = metadata;
    this.store = toByteString(posix.normalize(shadowStore)).replace(/(.)\/$/, '$1');
  }

  /** Whether a path is, or could become, a shadow file or a folder of them. */
  isShadow(path: ByteString): boolean {
    return (
      /\/(\.[^/]+\.xattr|\.ngenea_metadata)(\/|$)/.test(path) ||
      (this.store.startsWith('/') && isWithin(path, this.store))
    );
  }

  shadowOf(path: ByteString): ByteString {
    const [folder, name] = [posix.dirname(path), `.${posix.basename(path)}.xattr`];
    if (this.store === 'samedir') return posix.join(folder, name);
    if (this.store === 'subdir') return posix.join(folder, SUBFOLDER, name);
    let common = this.store;
    while (!isWithin(folder, common)) common = posix.dirname(common);
    return posix.join(this.store, posix.relative(common, folder), name);
  }

  /** Reads both places whatever the mode, so that objects stay usable when the mode is changed. */
  async read(path: ByteString): Promise<Metadata> {
    if (this.mode === 'disable') return {};
    const json = getXattr(toBuffer(path), ATTRIBUTE) ?? (await ifPresent(readFile(toBuffer(this.shadowOf(path)))));
    try {
      return { ...(JSON.parse(json?.toString() ?? '{}') as Metadata) };
    } catch {
      // Damaged metadata must not keep a stub from its content, which has a hash of its own.
      return {};
    }
  }

  /** Records the metadata of the object that `fd` is, or is about to become, at `path`. */
  async write(fd: number, path: ByteString, metadata: Metadata): Promise<void> {
    if (this.mode === 'disable') return;
    const json = Buffer.from(JSON.stringify(metadata));
    if (this.mode !== 'shadow' && this.writeNative(fd, json)) return;
    const shadow = this.shadowOf(path);
    await withTemporary(
      shadow,
      randomUUID(),
      (file) => file.writeFile(json),
      (temporary) => rename(temporary, toBuffer(shadow)),
    );
  }

  private writeNative(fd: number, json: Buffer): boolean {
    try {
      setXattr(fd, ATTRIBUTE, json);
      return true;
    } catch (error) {
      if (this.mode === 'auto') return false;
      if (errorCode(error) !== 'ENOTSUP') throw error;
      throw new InputError(
        'its file system has no extended attributes. Set ObjectXAttrManipulationMode to auto or shadow.',
      );
    }
  }

  async remove(path: ByteString): Promise<void> {
    await ifPresent(unlink(toBuffer(this.shadowOf(path))));
  }
}
