import { createHash, createHmac, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';

const escapeXml = (text) => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('"', '&quot;');
const unescapeXml = (text) => text.replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));
const refusal = (status, code, message = code) => ({
  status,
  body: `<Error><Code>${code}</Code><HttpErrorCode>${status}</HttpErrorCode><Message>${message}</Message></Error>`,
});

/** Bit by bit, unlike the mover's own. */
function crc(bytes, polynomial) {
  let sum = -1;
  for (const byte of bytes) {
    sum ^= byte;
    for (let bit = 0; bit < 8; bit++) sum = (sum >>> 1) ^ (sum & 1 ? polynomial : 0);
  }
  return Buffer.from((~sum >>> 0).toString(16).padStart(8, '0'), 'hex');
}

const CHECKSUMS = {
  CRC_32: (bytes) => crc(bytes, 0xedb88320),
  CRC_32C: (bytes) => crc(bytes, 0x82f63b78),
  MD5: (bytes) => createHash('md5').update(bytes).digest(),
  SHA_256: (bytes) => createHash('sha256').update(bytes).digest(),
  SHA_512: (bytes) => createHash('sha512').update(bytes).digest(),
};
const headerOf = (type) => `content-${type.replace('_', '').toLowerCase()}`;

/**
 * A stand-in for a BlackPearl with one bucket, written from the published DS3 protocol and the vendor's server. It checks
 * signatures and checksums, cuts objects into blobs, and moves only those blobs that it has said are ready.
 */
export class Ds3Server {
  /** Under the default, a name that exists or is in an unfinished put job cannot be put. */
  versioning = 'NONE';
  checksumType = 'MD5';
  /** Names that no get job finds ready. */
  onTape = new Set();
  objects = new Map();
  jobs = new Map();
  /** How many more polls are answered with no chunks: a full cache for puts, a tape being loaded for gets. */
  busyPolls = 0;
  /** How many more status requests say that a job has not reached tape. */
  tapePolls = 0;
  /** How many more blob transfers are answered with 307. */
  redirects = 0;
  reportsChecksums = true;
  blobSize = 4 << 20;
  accessId = 'ds3-access-id';
  secret = 'ds3-secret-key';
  bucket = 'tapes';

  async start() {
    this.server = createServer(async (request, response) => {
      const content = await buffer(request).catch(() => undefined);
      if (content === undefined) return;
      const { status = 200, headers = {}, body } = this.answer(request, content);
      response.writeHead(status, headers).end(body);
    });
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    this.url = `http://127.0.0.1:${this.server.address().port}`;
    return this;
  }

  stop() {
    this.server.close();
    this.server.closeAllConnections();
  }

  answer({ method, url, headers }, content) {
    const [resource, search] = url.split('?');
    const metadata = Object.entries(headers).filter(([name]) => name.startsWith('x-amz-meta-'));
    const lines = metadata.sort(([a], [b]) => (a < b ? -1 : 1)).map(([name, value]) => `${name}:${value}\n`);
    const type = Object.keys(CHECKSUMS).find((each) => headerOf(each) in headers);
    const checksum = type && headers[headerOf(type)];
    const signed = `${method}\n${checksum ?? ''}\n${headers['content-type'] ?? ''}\n${headers.date}\n${lines.join('')}${resource}`;
    const signature = createHmac('sha1', this.secret).update(signed).digest('base64');
    if (headers.authorization !== `AWS ${this.accessId}:${signature}`) return refusal(403, 'InvalidSecurity');
    const query = new URLSearchParams(search);
    const path = decodeURIComponent(resource);
    if (path === `/_rest_/bucket/${this.bucket}` && method === 'GET')
      return { body: '<Data><DataPolicyId>policy-1</DataPolicyId></Data>' };
    if (path === '/_rest_/data_policy/policy-1')
      return { body: `<Data><ChecksumType>${this.checksumType}</ChecksumType></Data>` };
    if (path === `/_rest_/bucket/${this.bucket}`) return this.startJob(query, content.toString());
    if (path === '/_rest_/job_chunk') return this.readyChunks(this.jobs.get(query.get('job')));
    if (path.startsWith('/_rest_/job/')) return this.onJob(method, this.jobs.get(path.split('/').at(-1)));
    if (path === `/${this.bucket}`) return this.list(query);
    if (!path.startsWith(`/${this.bucket}/`)) return refusal(404, 'NoSuchBucket');
    const name = path.slice(this.bucket.length + 2);
    if (method === 'HEAD') return this.head(this.objects.get(name));
    if (method === 'DELETE') return this.objects.delete(name) ? { status: 204 } : refusal(404, 'NoSuchKey');
    return this.transfer(name, query, { content, metadata, type, checksum });
  }

  startJob(query, xml) {
    const isPut = query.get('operation') === 'start_bulk_put';
    const job = {
      id: randomUUID(),
      isPut,
      blobs: [],
      names: [],
      status: 'IN_PROGRESS',
      priority: query.get('priority'),
    };
    for (const [, escaped, declared] of xml.matchAll(/<Object Name="([^"]*)"(?: (?:Size|Length)="(\d+)")?\/>/g)) {
      const name = unescapeXml(escaped);
      const object = this.objects.get(name);
      if (!isPut && object === undefined) return refusal(404, 'NoSuchKey');
      if (isPut && this.versioning === 'NONE' && (object || this.isBeingPut(name)))
        return refusal(409, 'ObjectAlreadyExists');
      const size = isPut ? Number(declared) : object.bytes.length;
      const step = Number(query.get('max_upload_size') ?? this.blobSize);
      job.names.push(name);
      for (let offset = 0; offset < size || offset === 0; offset += step) {
        job.blobs.push({ name, offset, length: Math.min(step, size - offset) });
      }
    }
    this.jobs.set(job.id, job);
    return this.describe(job, job.blobs);
  }

  isBeingPut(name) {
    const awaits = ({ blobs }) => blobs.some((blob) => blob.name === name && !blob.isDone);
    return [...this.jobs.values()].some((job) => job.isPut && job.status === 'IN_PROGRESS' && awaits(job));
  }

  describe({ id, status }, blobs) {
    const chunks = blobs.map(
      ({ name, offset, length }, at) =>
        `<Objects ChunkId="${randomUUID()}" ChunkNumber="${at + 1}"><Object Name="${escapeXml(name)}" InCache="false" Length="${length}" Offset="${offset}"/></Objects>`,
    );
    const body = `<MasterObjectList JobId="${id}" Status="${status}">${chunks.join('')}</MasterObjectList>`;
    return { headers: { 'retry-after': '300' }, body };
  }

  readyChunks(job) {
    if (job === undefined || job.status === 'CANCELED') return refusal(404, 'NotFound');
    const left = job.blobs.filter((blob) => !blob.isDone);
    if (left.length === 0) return refusal(410, 'Gone');
    // It offers only so much until that has been moved.
    const ready =
      this.busyPolls-- > 0 ? [] : left.filter(({ name }) => job.isPut || !this.onTape.has(name)).slice(0, 8);
    for (const blob of ready) blob.isReady = true;
    return this.describe(job, ready);
  }

  onJob(method, job) {
    if (job === undefined) return refusal(404, 'NotFound');
    if (method === 'DELETE') {
      job.status = 'CANCELED';
      for (const [name, object] of this.objects) if (object.job === job) this.objects.delete(name);
      return { status: 204 };
    }
    if (job.blobs.every((blob) => blob.isDone) && this.tapePolls-- <= 0) job.status = 'COMPLETED';
    return this.describe(job, []);
  }

  transfer(name, query, { content, metadata, type, checksum }) {
    const job = this.jobs.get(query.get('job'));
    const blob = job?.blobs.find((one) => one.name === name && one.offset === Number(query.get('offset')));
    if (!blob?.isReady) return refusal(400, 'BlobNotReady');
    if (this.redirects-- > 0) return { status: 307, headers: { 'retry-after': '1' } };
    if (!job.isPut) {
      blob.isDone = true;
      return { status: 206, body: this.objects.get(name).bytes.subarray(blob.offset, blob.offset + blob.length) };
    }
    if (blob.isDone) return refusal(409, 'Conflict', 'The blob has already been put.');
    const [wanted, given] = [this.checksumType, type].map((each) => each?.replace('_', '-'));
    if (given && given !== wanted)
      return refusal(400, 'BadRequest', `CRCs for this bucket must be of type ${wanted}.  You transmitted a ${given}.`);
    const sumOf = (bytes) => CHECKSUMS[this.checksumType](bytes).toString('base64');
    if (content.length !== blob.length || checksum !== sumOf(content)) return refusal(400, 'BadDigest');
    Object.assign(blob, { isDone: true, content });
    const blobs = job.blobs.filter((one) => one.name === name);
    if (blobs.every((one) => one.isDone)) {
      const checksums = blobs.map((one) => [`ds3-blob-checksum-offset-${one.offset}`, sumOf(one.content)]);
      const bytes = Buffer.concat(blobs.map((one) => one.content));
      this.objects.set(name, { job, bytes, metadata, checksums, etag: CHECKSUMS.MD5(bytes).toString('hex') });
      for (const one of blobs) one.content = undefined;
    }
    return {};
  }

  head(object) {
    if (object === undefined) return { status: 404 };
    const checksums = this.reportsChecksums ? [['ds3-blob-checksum-type', this.checksumType], ...object.checksums] : [];
    const extra = Object.fromEntries([...object.metadata, ...checksums]);
    return { headers: { 'content-length': object.bytes.length, etag: `"${object.etag}"`, ...extra } };
  }

  list(query) {
    const after = (name) => name.startsWith(query.get('prefix') ?? '') && name > (query.get('marker') ?? '');
    const names = [...this.objects.keys()].filter(after).sort();
    const page = names.slice(0, Math.min(1000, Number(query.get('max_keys') ?? 1000)));
    const contents = page.map(
      (name) => `<Contents><Key>${escapeXml(name)}</Key><Size>${this.objects.get(name).bytes.length}</Size></Contents>`,
    );
    const more = `<IsTruncated>${page.length < names.length}</IsTruncated><NextMarker>${escapeXml(page.at(-1) ?? '')}</NextMarker>`;
    return { body: `<ListBucketResult>${contents.join('')}${more}</ListBucketResult>` };
  }
}
