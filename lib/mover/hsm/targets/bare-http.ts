// HTTP/1.1 for replies that have no body. With small files, Node's own client was the largest cost of a migration.
import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';

export interface BareReply {
  statusCode: number;
  /** Names in lower case. */
  headers: Record<string, string | undefined>;
}

export interface BareRequest {
  method: 'HEAD' | 'PUT' | 'DELETE';
  /** Already percent-encoded. */
  path: string;
  headers: Record<string, string>;
  body?: Buffer;
  signal?: AbortSignal;
}

export interface BareSettings {
  verifyTls: boolean;
  timeoutMs: number;
  connectTimeoutMs: number;
}

interface Connection {
  socket: Socket;
  received: string;
  /** Set while a request waits for its reply. */
  settle?: (outcome: Error | string) => void;
}

const MAX_HEAD_BYTES = 1 << 16;

export const timedOut = (what: string): Error => Object.assign(new Error(`${what} timed out`), { code: 'ETIMEDOUT' });
const hungUp = (): Error => Object.assign(new Error('socket hang up'), { code: 'ECONNRESET' });

/** One request at a time on each connection. After a reply that may have a body, the connection is dropped unread. */
export class BareHttp {
  private readonly idle: Connection[] = [];

  constructor(
    private readonly url: URL,
    private readonly settings: BareSettings,
  ) {}

  send({ method, path, headers, body, signal }: BareRequest): Promise<BareReply> {
    signal?.throwIfAborted();
    let head = `${method} ${checked(path)} HTTP/1.1\r\n`;
    for (const name in headers) head += `${checked(name)}: ${checked(headers[name] ?? '')}\r\n`;
    const connection = this.idle.pop() ?? this.open();
    const { socket } = connection;
    return new Promise((resolve, reject) => {
      const abort = (): void => connection.settle?.(signal?.reason instanceof Error ? signal.reason : hungUp());
      signal?.addEventListener('abort', abort);
      connection.settle = (outcome): void => {
        connection.settle = undefined;
        signal?.removeEventListener('abort', abort);
        const reply = typeof outcome === 'string' ? parseHead(outcome) : undefined;
        if (reply && isReusable(connection, method, reply)) this.idle.push(connection);
        else socket.destroy();
        socket.unref();
        if (reply) resolve(reply);
        else reject(outcome);
      };
      socket.ref().cork();
      socket.write(`${head}\r\n`, 'latin1');
      if (body?.length) socket.write(body);
      socket.uncork();
    });
  }

  close(): void {
    for (const { socket } of this.idle.splice(0)) socket.destroy();
  }

  private open(): Connection {
    const { verifyTls, timeoutMs, connectTimeoutMs } = this.settings;
    const isTls = this.url.protocol === 'https:';
    const host = this.url.hostname.replace(/^\[|\]$/g, '');
    const address = { host, port: Number(this.url.port) || (isTls ? 443 : 80) };
    const socket = isTls
      ? connectTls({ ...address, servername: isIP(host) ? undefined : host, rejectUnauthorized: verifyTls })
      : connect(address);
    const connection: Connection = { socket, received: '' };
    const fail = (error: Error): void => {
      if (this.idle.includes(connection)) this.idle.splice(this.idle.indexOf(connection), 1);
      connection.settle?.(error);
      socket.destroy();
    };
    socket.setNoDelay().setTimeout(connectTimeoutMs);
    socket.once('connect', () => socket.setTimeout(timeoutMs));
    socket.on('timeout', () => fail(timedOut(socket.connecting ? 'connecting' : 'the request')));
    socket
      .on('error', fail)
      .on('end', () => fail(hungUp()))
      .on('close', () => fail(hungUp()));
    socket.on('data', (bytes: Buffer) => {
      connection.received += bytes.toString('latin1');
      const end = connection.received.indexOf('\r\n\r\n');
      if (!connection.settle || connection.received.length > MAX_HEAD_BYTES) return fail(hungUp());
      if (end < 0) return;
      const head = connection.received.slice(0, end);
      connection.received = connection.received.slice(end + 4);
      connection.settle(head);
    });
    return connection;
  }
}

function checked(text: string): string {
  if (/[^ -~]/.test(text)) throw new Error('a header holds a character that HTTP does not allow');
  return text;
}

/** Anything but an HTTP/1.1 status line gives status 0, which no caller expects. */
function parseHead(head: string): BareReply {
  const [first = '', ...lines] = head.split('\r\n');
  const headers: BareReply['headers'] = Object.create(null);
  for (const line of lines) {
    const colon = line.indexOf(':');
    headers[line.slice(0, colon).toLowerCase()] = line.slice(colon + 1).trim();
  }
  const [, version, status = 0] = /^HTTP\/1\.([01]) (\d{3})/.exec(first) ?? [];
  if (version !== '1') headers.connection = 'close';
  return { statusCode: Number(status), headers };
}

function isReusable({ socket, received }: Connection, method: string, { statusCode, headers }: BareReply): boolean {
  const hasNoBody =
    method === 'HEAD' || statusCode === 204 || (headers['content-length'] === '0' && !headers['transfer-encoding']);
  const isOver = statusCode >= 200 && hasNoBody && received === '' && socket.writableLength === 0;
  return isOver && !/close/i.test(headers.connection ?? '');
}
