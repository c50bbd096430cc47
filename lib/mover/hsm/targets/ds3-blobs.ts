import type { Content } from '../content/content.js';
import { type ChecksumType, checksumHeader, checksumOf, checksumTypesIn } from './ds3-checksum.js';
import type { Ds3Client, Ds3Request } from './ds3-client.js';
import type { Blob } from './ds3-job.js';
import { type PutOptions, TargetTrouble } from './target.js';
import { PassingFault, statusOf, type Transfers } from './transfer.js';

interface Upload {
  job: string;
  blob: Blob;
  content: Content;
  headers: Record<string, string>;
  options: PutOptions;
}

/** Sends blobs with the one checksum that the bucket's data policy takes, which it learns from the first refusal. */
export class BlobSender {
  private type: ChecksumType = 'MD5';
  private isProven: boolean = false;

  constructor(
    private readonly client: Ds3Client,
    private readonly transfers: Transfers,
  ) {}

  /** Gives the checksum that it sent. */
  async send(upload: Upload): Promise<string> {
    const tried = this.type;
    try {
      return await this.sendWith(tried, upload);
    } catch (error) {
      const wanted = await this.typeAfter(error, tried, upload.options.signal);
      if (wanted === undefined || wanted === tried) throw error;
      this.type = wanted;
      return this.sendWith(wanted, upload);
    }
  }

  private async sendWith(type: ChecksumType, { job, blob, content, headers, options }: Upload): Promise<string> {
    const checksum = await checksumOf(type, content, blob);
    const request: Ds3Request = {
      method: 'PUT',
      path: this.client.objectPath(blob.key),
      query: { job, offset: String(blob.start) },
      headers: { ...headers, [checksumHeader(type)]: checksum, 'content-length': String(blob.end - blob.start) },
    };
    let tries = 0;
    await this.transfers.send(content, blob, options.signal, async (body, signal) => {
      options.beforeCommit?.();
      const isRepeat = tries++ > 0;
      await this.client.call({ ...request, body, signal }).catch((error: Error) => {
        if (!isRepeat || statusOf(error) !== 409) throw error;
        // The earlier try is still arriving, or has arrived. The object's checksums will tell whether it is whole.
        if (/being uploaded/.test(error.message)) throw new PassingFault(error.message);
      });
    });
    this.isProven = true;
    return checksum;
  }

  private async typeAfter(
    error: unknown,
    tried: ChecksumType,
    signal?: AbortSignal,
  ): Promise<ChecksumType | undefined> {
    const isRefusal = statusOf(error) === 400;
    const named = isRefusal ? checksumTypesIn((error as Error).message).find((type) => type !== tried) : undefined;
    // A server that refuses a large body may hang up before its answer can be read.
    const isHangUp = error instanceof TargetTrouble && statusOf(error) === undefined;
    if (named || !(isRefusal || isHangUp)) return named;
    return this.isProven ? this.type : this.typeOfPolicy(signal).catch(() => undefined);
  }

  /** Not every user may read it. */
  private async typeOfPolicy(signal?: AbortSignal): Promise<ChecksumType | undefined> {
    const bucket = await this.client.call({ method: 'GET', path: this.client.bucketPath, signal });
    const path = `/_rest_/data_policy/${bucket.Data?.DataPolicyId}`;
    return checksumTypesIn((await this.client.call({ method: 'GET', path, signal })).Data?.ChecksumType ?? '')[0];
  }
}
