import type { ClientRequest, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { bind } from '../../../../base/posix/libc.js';

const SIOCOUTQ = 0x5411;
const LOOKS = 4;

const ioctl = bind<(fd: number, request: number, count: Int32Array) => number>(
  'int ioctl(int fd, unsigned long request, _Out_ int *count)',
);

export const timedOut = (message: string): Error => Object.assign(new Error(message), { code: 'ETIMEDOUT' });

type Request = ClientRequest & { res?: IncomingMessage | null };

interface Progress {
  mark: string;
  /** How many looks in a row have found this mark. */
  looks: number;
}

/**
 * Ends each request on which no byte has moved for `timeoutMs`, however long it takes in all. One timer serves them all,
 * and it takes several looks, so that a pause of this process does not pass for one of the server.
 */
export class StallWatch {
  private readonly requests = new Map<Request, Progress | undefined>();
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly timeoutMs: number) {}

  add(request: ClientRequest): void {
    this.requests.set(request, undefined);
    request.once('close', () => this.requests.delete(request));
    this.timer ??= setInterval(() => this.look(), Math.ceil(this.timeoutMs / LOOKS)).unref();
  }

  /** Ends every request. */
  close(): void {
    for (const request of this.requests.keys()) request.destroy();
  }

  private look(): void {
    if (this.requests.size === 0) {
      clearInterval(this.timer);
      this.timer = undefined;
    }
    for (const [request, last] of this.requests) {
      const mark = markOf(request);
      const looks = last !== undefined && last.mark === mark ? last.looks + 1 : 0;
      this.requests.set(request, mark === undefined ? undefined : { mark, looks });
      if (looks < LOOKS) continue;
      const error = timedOut(`the request timed out: nothing was sent or received for ${this.timeoutMs} ms`);
      request.res?.destroy(error);
      request.destroy(error);
    }
  }
}

/** Changes whenever a byte moves. Undefined while connecting, which has its own limit, and while the delay is ours. */
function markOf({ socket, writableEnded, res }: Request): string | undefined {
  if (!socket || socket.connecting || socket.isPaused()) return undefined;
  const unsent = unacknowledged(socket);
  const awaitsBody = !writableEnded && !res && socket.writableLength === 0 && unsent === 0;
  return awaitsBody ? undefined : `${socket.bytesRead} ${socket.bytesWritten} ${queuedInNode(socket)} ${unsent}`;
}

type WithHandle = Socket & { _handle?: { fd?: number; writeQueueSize?: number } };

const queuedInNode = (socket: WithHandle): number => socket._handle?.writeQueueSize ?? 0;

/** The kernel takes megabytes at once, and a slow link may need longer than the timeout to carry them. */
function unacknowledged(socket: WithHandle): number {
  const count = new Int32Array(1);
  return ioctl(socket._handle?.fd ?? -1, SIOCOUTQ, count) === 0 ? (count[0] ?? 0) : 0;
}
