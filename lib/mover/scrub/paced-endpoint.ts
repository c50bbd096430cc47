import { setTimeout as sleep } from 'node:timers/promises';
import type { Content } from '../hsm/content/content.js';
import { Endpoint } from '../hsm/remote/endpoint.js';
import type { Target } from '../hsm/targets/target.js';

/** What a look-up counts for, so that the cap also holds back a scrub that reads no content. */
const REQUEST_BYTES = 4096;
/** Timers are coarse, so shorter waits are carried over. */
const MIN_WAIT_MS = 5;

/** Holds all who share it to a number of bytes a second. */
export class Pace {
  bytesRead = 0;
  private freeAt = 0;

  constructor(
    private readonly rate: number | undefined,
    private readonly signal?: AbortSignal,
  ) {}

  async spend(bytes: number): Promise<void> {
    if (this.rate === undefined) return;
    const now = performance.now();
    this.freeAt = Math.max(this.freeAt, now) + (1000 * bytes) / this.rate;
    if (this.freeAt - now >= MIN_WAIT_MS) await sleep(this.freeAt - now, undefined, { signal: this.signal });
  }
}

/** Shares another endpoint's connection, and puts its look-ups, reads and writes under a pace. */
export class PacedEndpoint extends Endpoint {
  private paced: Promise<Target> | undefined;

  constructor(
    private readonly inner: Endpoint,
    private readonly pace: Pace,
  ) {
    super(inner.config, inner.log);
  }

  override target(): Promise<Target> {
    this.paced ??= this.inner.target().then((target) => pacedTarget(target, this.pace));
    return this.paced;
  }
}

function pacedTarget(target: Target, pace: Pace): Target {
  const paced: Pick<Target, 'head' | 'get' | 'put'> = {
    async head(key, signal) {
      await pace.spend(REQUEST_BYTES);
      return target.head(key, signal);
    },
    get: (key, size, sink, options) =>
      target.get(
        key,
        size,
        async (bytes, offset) => {
          await sink(bytes, offset);
          pace.bytesRead += bytes.length;
          await pace.spend(bytes.length);
        },
        options,
      ),
    async put(key, content, metadata, options) {
      if (content.bytes) await pace.spend(content.size);
      return target.put(key, content.bytes ? content : pacedContent(content, pace), metadata, options);
    },
  };
  return new Proxy(target, {
    get(inner, name: keyof Target) {
      const member = (paced as Partial<Target>)[name] ?? inner[name];
      return typeof member === 'function' ? member.bind(inner) : member;
    },
  });
}

function pacedContent(content: Content, pace: Pace): Content {
  return {
    ...content,
    async *read(start: number, end: number): AsyncGenerator<Buffer> {
      for await (const chunk of content.read(start, end)) {
        await pace.spend(chunk.length);
        yield chunk;
      }
    },
  };
}
