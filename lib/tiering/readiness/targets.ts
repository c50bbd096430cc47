import { randomUUID } from 'node:crypto';
import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { errorCode } from '../../base/errors.js';
import { type ByteString, toBuffer, toText } from '../../mover/hsm/bytes.js';
import { RESERVED } from '../../mover/hsm/config/naming.js';
import { bufferContent } from '../../mover/hsm/content/content.js';
import type { Endpoint } from '../../mover/hsm/remote/endpoint.js';
import { metadataFor } from '../../mover/hsm/remote/objects.js';
import { statusOf } from '../../mover/hsm/targets/faults.js';
import { type Target, TargetTrouble } from '../../mover/hsm/targets/target.js';

const PATIENCE_SECONDS = 30;

export interface TargetFault {
  reason: string;
  /** The server is there, and is throttling or failing. A plan waits that out. */
  isPassing?: boolean;
}

/** Why the target cannot be used, if it cannot. */
export async function troubleOf(endpoint: Endpoint, use: 'read' | 'write'): Promise<TargetFault | undefined> {
  const signal = AbortSignal.timeout(PATIENCE_SECONDS * 1000);
  const { type } = endpoint.config.service;
  const root = use === 'read' ? endpoint.retrieveRoot : endpoint.storeRoot;
  const key = `${root}${RESERVED}probe-plan`;
  try {
    const target = await endpoint.target();
    // Unlike a look at one object, a listing tells a missing bucket from a missing name.
    if (type !== 'FS') for await (const _ of target.list(key, signal)) break;
    else await target.head(key, signal);
    if (use === 'write' && type === 'FS') requireWritable(root);
    // A write would cost a BlackPearl a job and a place on tape.
    else if (use === 'write' && type !== 'BlackPearl') await tryWrite(target, key, signal);
    return undefined;
  } catch (error) {
    if (signal.aborted)
      return { reason: `target ${endpoint.name}: it did not answer within ${PATIENCE_SECONDS} seconds.` };
    const isPassing = error instanceof TargetTrouble && error.kind !== 'full' && statusOf(error) !== undefined;
    return { reason: endpoint.explain(error), isPassing };
  }
}

/** Migration needs no right to delete. Without it the object stays, and may not be replaceable either. */
async function tryWrite(target: Target, key: ByteString, signal: AbortSignal): Promise<void> {
  if (!(await target.head(key, signal))) {
    const content = bufferContent(Buffer.from('A test of whether this target can be written.\n'));
    const metadata = metadataFor({ kind: 'file', uuid: randomUUID(), sha512: content.sha512 });
    await target.put(key, content, metadata, { signal, hot: true, replace: true });
  }
  await target.remove(key, signal).catch(() => {});
}

/** The mover makes the folders that are missing, so the nearest one that exists decides. */
function requireWritable(root: ByteString): void {
  let folder = dirname(`${root}x`);
  while (!existsSync(toBuffer(folder))) folder = dirname(folder);
  if (!statSync(toBuffer(folder)).isDirectory()) throw new Error(`${toText(folder)} is not a folder.`);
  try {
    accessSync(toBuffer(folder), constants.W_OK | constants.X_OK);
  } catch (error) {
    const cause = errorCode(error) === 'EROFS' ? 'is on a read-only file system' : 'is not writable for this user';
    throw new Error(`${toText(folder)} ${cause}.`);
  }
}
