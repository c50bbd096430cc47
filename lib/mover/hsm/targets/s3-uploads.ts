import type * as s3 from '@aws-sdk/client-s3';
import { type ByteString, toByteString } from '../bytes.js';
import { sdk } from './s3-client.js';
import type { Unfinished } from './target.js';
import { keyText, unlessStatus } from './transfer.js';

interface Bucket {
  client: s3.S3Client;
  retry<T>(signal: AbortSignal | undefined, attempt: () => Promise<T>): Promise<T>;
  bucket: string;
  signal?: AbortSignal;
}

export async function* listUploads(from: Bucket, prefix: ByteString): AsyncGenerator<Unfinished> {
  const { client, retry, bucket, signal } = from;
  let markers: Pick<s3.ListMultipartUploadsCommandInput, 'KeyMarker' | 'UploadIdMarker'> | undefined = {};
  while (markers) {
    const command: s3.ListMultipartUploadsCommand = new (sdk().ListMultipartUploadsCommand)({
      Bucket: bucket,
      Prefix: keyText(prefix),
      ...markers,
    });
    // Some servers answer 404 where there has never been an upload.
    const page: s3.ListMultipartUploadsOutput | undefined = await retry(signal, () =>
      unlessStatus(404, client.send(command, { abortSignal: signal })),
    );
    for (const upload of page?.Uploads ?? []) yield await measure(from, upload);
    markers = page?.IsTruncated
      ? { KeyMarker: page.NextKeyMarker, UploadIdMarker: page.NextUploadIdMarker }
      : undefined;
  }
}

async function measure(from: Bucket, { Key = '', UploadId = '', Initiated }: s3.MultipartUpload): Promise<Unfinished> {
  const { client, retry, bucket, signal } = from;
  const upload = { key: toByteString(Key), id: UploadId, size: 0, modified: Initiated?.getTime() ?? Date.now() };
  let PartNumberMarker: string | undefined;
  do {
    const command = new (sdk().ListPartsCommand)({ Bucket: bucket, Key, UploadId, PartNumberMarker });
    const page = await retry(signal, () => unlessStatus(404, client.send(command, { abortSignal: signal })));
    for (const { Size = 0, LastModified } of page?.Parts ?? []) {
      upload.size += Size;
      upload.modified = Math.max(upload.modified, LastModified?.getTime() ?? 0);
    }
    PartNumberMarker = page?.IsTruncated ? page.NextPartNumberMarker : undefined;
  } while (PartNumberMarker);
  return upload;
}
