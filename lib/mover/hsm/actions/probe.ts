import { randomBytes, randomUUID } from 'node:crypto';
import { RESERVED } from '../config/naming.js';
import { bufferContent } from '../content/content.js';
import type { Endpoint } from '../remote/endpoint.js';
import { describe, hashObject, metadataFor } from '../remote/objects.js';

export interface ProbeResult {
  target: string;
  ok: boolean;
  reason?: string;
}

/** Writes, reads and deletes a test object. */
export async function probe(endpoint: Endpoint): Promise<ProbeResult> {
  const uuid = randomUUID();
  const key = `${endpoint.storeRoot}${RESERVED}probe-${uuid}`;
  const content = bufferContent(randomBytes(4096));
  try {
    const target = await endpoint.target();
    await target.put(key, content, metadataFor({ kind: 'file', uuid, sha512: content.sha512 }), { hot: true });
    try {
      const readKey = endpoint.toRetrieveSide(key);
      const info = await target.head(readKey);
      if (info === undefined)
        throw new Error('the test object is not where a recall would look. Check RetrieveObjectBasePath.');
      if (endpoint.keepsMetadata && describe(info)?.uuid !== uuid)
        throw new Error('it did not keep the metadata of the test object.');
      if ((await hashObject(target, readKey, content.size)) !== content.sha512)
        throw new Error('the test object came back changed.');
    } finally {
      await target.remove(key);
    }
    return { target: endpoint.name, ok: true };
  } catch (error) {
    return { target: endpoint.name, ok: false, reason: endpoint.explain(error) };
  }
}
