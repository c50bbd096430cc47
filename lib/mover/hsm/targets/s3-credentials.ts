import { setTimeout as sleep } from 'node:timers/promises';
import { InputError } from '../../../base/errors.js';
import type { S3Service } from '../config/types.js';
import { Network } from './http/network.js';
import { timedOut } from './http/stalls.js';
import { handlerFor, QUIET, sdk } from './s3-client.js';
import { PassingFault, statusOf } from './transfer.js';

export interface Identity {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
}

/** A profile's credential_process has no limit of its own. */
const LOOKUP_TIMEOUT_MS = 60_000;
const REREAD_MS = 1000;

/** The keys that sign requests: those of the target's file, or those that the SDK's chain finds and renews. */
export class S3Credentials {
  private readonly fixed: Identity | undefined;
  private issuers: Network | undefined;
  private chain: (() => Promise<Identity>) | undefined;
  private pending: Promise<Identity> | undefined;
  private latest: Identity | undefined;
  private rereadAt = 0;

  constructor(private readonly settings: S3Service) {
    const { accessKeyId, secretKey, sessionToken } = settings;
    this.fixed = accessKeyId &&
      secretKey && {
        accessKeyId: accessKeyId.reveal(),
        secretAccessKey: secretKey.reveal(),
        sessionToken: sessionToken?.reveal(),
      };
  }

  async current(): Promise<Identity> {
    if (this.fixed) return this.fixed;
    this.pending ??= this.lookUp().finally(() => {
      this.pending = undefined;
    });
    return this.pending;
  }

  /**
   * Makes a request once more if it was refused and the chain has other keys by now. The SDK renews only keys that carry
   * their expiry, and those in a file do not. A refusal of HEAD has no body to give its reason.
   */
  async renewing<T>(request: () => Promise<T>): Promise<T> {
    if (this.fixed) return request();
    const before = this.latest;
    try {
      return await request();
    } catch (error) {
      const used = before ?? this.latest;
      // Servers do quote credentials back, and these are not among those of the target's file.
      for (const secret of [used?.accessKeyId, used?.sessionToken])
        if (secret && error instanceof Error && error.message.includes(secret))
          error.message = error.message.replaceAll(secret, '[secret]');
      if (used === undefined || ![400, 401, 403].includes(statusOf(error) ?? 0)) throw error;
      if (this.latest === used && Date.now() >= this.rereadAt) {
        this.rereadAt = Date.now() + REREAD_MS;
        this.chain = undefined;
      }
      const fresh = await this.current();
      if (fresh.accessKeyId !== used.accessKeyId || fresh.sessionToken !== used.sessionToken) return request();
      throw error;
    }
  }

  close(): void {
    this.issuers?.close();
  }

  private async lookUp(): Promise<Identity> {
    const ended = new AbortController();
    const limit = Math.max(LOOKUP_TIMEOUT_MS, this.settings.timeoutMs);
    const late = sleep(limit, undefined, { signal: ended.signal }).then(() =>
      Promise.reject(timedOut('no answer came')),
    );
    try {
      this.chain ??= this.newChain();
      this.latest = await Promise.race([this.chain(), late]);
      return this.latest;
    } catch (error) {
      // The files may be mended before the next try.
      this.chain = undefined;
      throw withoutCredentials(error as Error);
    } finally {
      ended.abort();
    }
  }

  private newChain(): () => Promise<Identity> {
    const { profile, region } = this.settings;
    // SSLVerify speaks of the storage server, not of those who issue keys.
    this.issuers ??= new Network({ ...this.settings, verifyTls: true });
    const clientConfig = { region, requestHandler: handlerFor(this.issuers), logger: QUIET };
    const { credentialDefaultProvider } = new (sdk().S3Client)({ ...clientConfig, defaultsMode: 'standard' }).config;
    return credentialDefaultProvider({ profile, clientConfig, ignoreCache: true, logger: QUIET });
  }
}

/** The issuer's status is left off, so that its 404 is not taken for a missing object. */
function withoutCredentials(cause: Error): Error {
  const message = `the credential chain gave no keys: ${cause.message}`;
  const status = statusOf(cause) ?? 0;
  const isPassing = /ECONN|ETIMEDOUT|EHOST|ENET|EAI_AGAIN|ENOTFOUND|Timeout|Throttl|status 5\d\d/.test(
    `${(cause as NodeJS.ErrnoException).code} ${cause.name} ${cause.message}`,
  );
  return isPassing || status >= 500 || status === 429 ? new PassingFault(message) : new InputError(message);
}
