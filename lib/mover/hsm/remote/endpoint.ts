import { errorCode } from '../../../base/errors.js';
import { type ByteString, toText } from '../bytes.js';
import { placeOfObjects } from '../config/cross-checks.js';
import { retrieveKey, rootOf } from '../config/naming.js';
import { Secret, type TargetConfig } from '../config/types.js';
import { reasonOf } from '../outcome.js';
import { claim } from '../stub/claims.js';
import type { Copy } from '../stub/record.js';
import { connect } from '../targets/connect.js';
import type { Target } from '../targets/target.js';
import { statusOf } from '../targets/transfer.js';

export interface Log {
  warn(message: string): void;
  /** If present, it is told of every operation on a target. */
  debug?(message: string): void;
}

const TRACED = ['head', 'put', 'awaitTape', 'get', 'getSmall', 'restore', 'remove', 'list'];

const REMEDIES: Record<number, string> = {
  401: 'Check its credentials.',
  403: 'Check its credentials and their permissions.',
  404: 'Check that its bucket or container exists.',
  407: 'Check the user name and password of the proxy.',
};

/** One configured target, connected on first use. */
export class Endpoint {
  readonly name: string;
  readonly storeRoot: ByteString;
  readonly retrieveRoot: ByteString;
  readonly keepsMetadata: boolean;
  private connection: Promise<Target> | undefined;

  constructor(
    readonly config: TargetConfig,
    readonly log: Log,
    /** The data directory. */
    private readonly data?: string,
  ) {
    this.name = config.name;
    this.storeRoot = rootOf(config, config.store);
    this.retrieveRoot = rootOf(config, config.retrieve);
    this.keepsMetadata = config.service.type !== 'FS' || config.service.metadata !== 'disable';
  }

  target(): Promise<Target> {
    const surroundings = { data: this.data, warn: (message: string): void => this.log.warn(message) };
    this.connection ??= connect(this.config, surroundings).then((target) =>
      this.log.debug ? this.traced(target) : target,
    );
    return this.connection;
  }

  /** A key under the store's base path, as seen under the base path for retrieval. */
  toRetrieveSide(key: ByteString): ByteString {
    return this.retrieveRoot + key.slice(this.storeRoot.length);
  }

  toStoreSide(key: ByteString): ByteString {
    return this.storeRoot + key.slice(this.retrieveRoot.length);
  }

  /** Those of a file's copies that this target can be asked for, its own StorageKey first. */
  holdings(copies: Copy[]): { copy: Copy; key: ByteString }[] {
    const isOwn = ({ key }: Copy): number => Number(key === this.config.storageKey);
    return copies
      .toSorted((a, b) => isOwn(b) - isOwn(a))
      .flatMap((copy) => {
        const key = retrieveKey(this.config, copy.location);
        return key === undefined ? [] : [{ copy, key }];
      });
  }

  /** Keeps the other movers on this machine from a name, since not every server refuses to overwrite. */
  async holdingName<T>(key: ByteString, signal: AbortSignal | undefined, action: () => Promise<T>): Promise<T> {
    const release = await claim(`object ${placeOfObjects(this.config)} ${key}`, signal);
    try {
      return await action();
    } finally {
      release();
    }
  }

  /** Words a failure on this target, without its credentials: servers do quote them back. */
  explain(error: unknown): string {
    const status = statusOf(error);
    const code = errorCode(error) ?? (error as Error).name;
    let text = reasonOf(error).split('\n')[0] || code;
    if (status !== undefined) text = `HTTP ${status} (${code}): ${text.replace(/\.?$/, '.')} ${REMEDIES[status] ?? ''}`;
    else if (/^(ECONN|ENOTFOUND|EAI_|EHOST|ENET|ETIMEDOUT|Timeout)/.test(code))
      text = `it cannot be reached (${text}).`;
    for (const value of Object.values(this.config.service)) {
      if (value instanceof Secret && value.reveal().length > 3) text = text.replaceAll(value.reveal(), '[secret]');
    }
    return `target ${this.name}: ${text.trim().slice(0, 2000).replace(/\.?$/, '.')}`;
  }

  async close(): Promise<void> {
    await (await this.connection?.catch(() => undefined))?.close?.();
  }

  private traced(target: Target): Target {
    return new Proxy(target, {
      get: (inner, name: keyof Target) => {
        const member = inner[name];
        if (typeof member !== 'function') return member;
        return (...args: unknown[]): unknown => {
          if (TRACED.includes(name)) this.log.debug?.(`target ${this.name}: ${name} ${toText(String(args[0]))}`);
          return Reflect.apply(member, inner, args);
        };
      },
    });
  }
}
