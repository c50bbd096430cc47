import type { ByteString } from '../bytes.js';
import type { Pattern } from './fields.js';

/** Keeps a credential out of anything that is printed or serialised. */
export class Secret {
  readonly #value: string;

  constructor(value: string) {
    this.#value = value;
  }

  reveal(): string {
    return this.#value;
  }

  toJSON(): string {
    return '[secret]';
  }
}

export interface NetworkSettings {
  /** How long a request may go without moving a byte. */
  timeoutMs: number;
  connectTimeoutMs: number;
  verifyTls: boolean;
  /** Certificates in PEM form, which are trusted besides the public ones. */
  authorities?: string[];
  /** A URL. If it is absent, the environment decides. */
  proxy?: Secret | 'none';
  /** HTTP_PROXY and ALL_PROXY stand in for a missing HTTPS_PROXY, as they do in the service's own SDK. */
  sharesHttpProxy?: boolean;
}

export interface Transfer extends NetworkSettings {
  /** MaxUploadSize. If it is not set, parts grow as far as the file needs. */
  uploadCap?: number;
  downloadPart: number;
  uploadThreads: number;
  downloadThreads: number;
  /** How many small objects may be in flight each way. Waiting, not bandwidth, sets their pace. */
  smallUploads: number;
  smallDownloads: number;
  retries: number;
  pageSize: number;
}

export interface FsService {
  type: 'FS';
  mountPoint: string;
  metadata: 'auto' | 'native' | 'shadow' | 'disable';
  /** `samedir`, `subdir` or an absolute path. */
  shadowStore: string;
}

export interface S3Service extends Transfer {
  type: 'AmazonS3';
  /** A URL. Absent for Amazon's own service. */
  endpoint?: string;
  /** Without these two, the SDK's credential chain is asked. */
  accessKeyId?: Secret;
  secretKey?: Secret;
  sessionToken?: Secret;
  /** The profile that the chain takes from Amazon's shared files. */
  profile?: string;
  bucket: string;
  region: string;
  storageClass?: string;
  encryption?: 'AES256' | 'aws:kms' | 'aws:kms:dsse';
  kmsKeyId?: string;
  /** Urgent recalls pay for the quickest restore. */
  expeditesRestores: boolean;
}

export interface AzureService extends Transfer {
  type: 'Azure';
  /** The account's URL. */
  endpoint: string;
  account: string;
  secretKey: Secret;
  container: string;
  accessTier?: 'Hot' | 'Cool' | 'Cold' | 'Archive';
  /** Urgent recalls pay for the quickest rehydration. */
  expeditesRestores: boolean;
}

export interface GoogleService extends Transfer {
  type: 'Google';
  endpoint?: string;
  oauthEndpoint?: string;
  /** JSON. Absent only where `endpoint` asks for none. */
  credentials?: Secret;
  bucket: string;
  storageClass?: string;
}

export interface BlackPearlService extends Transfer {
  type: 'BlackPearl';
  endpoint: string;
  accessKeyId: Secret;
  secretKey: Secret;
  bucket: string;
  cacheLoadRetrySeconds: number;
  cacheFullRetrySeconds: number;
  cacheFullMaxWaitSeconds: number;
  jobPollSeconds: number;
  waitForJob: boolean;
}

export type Service = FsService | S3Service | AzureService | GoogleService | BlackPearlService;

/** A base path and the template of the name below it. */
export interface NameRule {
  base: ByteString;
  template: ByteString;
}

export interface TargetConfig {
  name: string;
  storageKey: string;
  localFiles: Pattern;
  locations: Pattern;
  locationTemplate: ByteString;
  store: NameRule;
  retrieve: NameRule;
  escapeNames: boolean;
  deleteOnRecall: boolean;
  saveAcls: boolean;
  saveFolders: boolean;
  folderNames: 'auto' | 'native' | 'shadow';
  symlinks: 'object' | 'metadata';
  /** MaxXAttrNativeMetadataSize; 0 keeps every attribute. */
  xattrLimit: number;
  service: Service;
}

export interface FileMatch {
  name: string;
  matches(path: Buffer): boolean;
  stubSize: number;
}

export interface NgeneaConfig {
  file: string;
  /** Every file that was read, credentials included. The mover never frees these. */
  files: string[];
  minCopies: number;
  batchSize: number;
  recallLocks: number;
  targets: TargetConfig[];
  fileMatches: FileMatch[];
}
