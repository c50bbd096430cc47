import * as http from 'node:http';
import * as https from 'node:https';
import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls, createSecureContext, rootCertificates, type SecureContext } from 'node:tls';
import { errorCode } from '../../../../base/errors.js';
import type { NetworkSettings } from '../../config/types.js';
import { refusal, refuseForeignAnswers } from './gateways.js';
import { type Address, authorityOf, type HttpProxy, proxyFor } from './proxy.js';
import { StallWatch, timedOut } from './stalls.js';

type Connected = (error: Error | null, socket?: Socket) => void;

/** The two methods of Node's agents that decide how a request travels. */
interface Hooks {
  addRequest(request: http.ClientRequest, options: http.RequestOptions): void;
  createConnection(options: http.RequestOptions, done: Connected): Socket | undefined;
}

const UNKNOWN_ISSUER = /^(UNABLE_TO_(VERIFY|GET)_|SELF_SIGNED_|DEPTH_ZERO_)/;

/**
 * A target's connections. The SDKs each treat proxies, certificates and timeouts in their own way, or not at all, so
 * every request is made through one of these two agents, which see to all three.
 */
export class Network {
  readonly httpAgent: http.Agent = new http.Agent({ keepAlive: true });
  readonly httpsAgent: https.Agent = new https.Agent({ keepAlive: true });
  private readonly stalls: StallWatch;
  private readonly proxies = new Map<string, HttpProxy | undefined>();
  private trusted: SecureContext | undefined;

  constructor(private readonly settings: NetworkSettings) {
    this.stalls = new StallWatch(settings.timeoutMs);
    this.takeOver(this.httpAgent as http.Agent & Hooks, false);
    this.takeOver(this.httpsAgent as https.Agent & Hooks, true);
  }

  agentFor(url: string): http.Agent {
    return url.startsWith('https:') ? this.httpsAgent : this.httpAgent;
  }

  close(): void {
    this.stalls.close();
    this.httpAgent.destroy();
    this.httpsAgent.destroy();
  }

  private takeOver(agent: Hooks, isTls: boolean): void {
    const addressIn = ({ host, port }: http.RequestOptions): Address => ({
      isTls,
      host: (host ?? '').replace(/^\[|\]$/g, ''),
      port: Number(port),
    });
    const addRequest = agent.addRequest.bind(agent);
    agent.addRequest = (request, options): void => {
      const address = addressIn(options);
      const proxy = this.proxyFor(address);
      // Plain requests are relayed one by one, since many proxies open tunnels to port 443 only.
      if (proxy && !isTls) {
        request.path = `http://${authorityOf(address).replace(/:80$/, '')}${request.path}`;
        for (const [name, value] of Object.entries(proxy.headers)) request.setHeader(name, value);
      }
      this.stalls.add(request);
      refuseForeignAnswers(request, proxy && !isTls ? { proxy, path: authorityOf(address) } : undefined);
      addRequest(request, options);
    };
    agent.createConnection = (options, done): Socket | undefined => {
      const address = addressIn(options);
      const proxy = this.proxyFor(address);
      if (proxy === undefined) return this.dial(address);
      if (!isTls) return this.dialProxy(proxy);
      this.tunnel(proxy, address, done);
      return undefined;
    };
  }

  private proxyFor(address: Address): HttpProxy | undefined {
    const id = `${address.isTls} ${address.host} ${address.port}`;
    if (!this.proxies.has(id)) this.proxies.set(id, proxyFor(address, this.settings));
    return this.proxies.get(id);
  }

  private dial(address: Address): Socket {
    const { connectTimeoutMs } = this.settings;
    const socket = address.isTls ? this.secure(address) : connect(address.port, address.host);
    const giveUp = (): unknown =>
      socket.connecting && socket.destroy(timedOut(`connecting timed out after ${connectTimeoutMs} ms`));
    // Timers run before the news of a connection that was made while this process was busy.
    const timer = setTimeout(() => setImmediate(giveUp), connectTimeoutMs).unref();
    return socket.setNoDelay().once('connect', () => clearTimeout(timer));
  }

  private dialProxy(proxy: HttpProxy): Socket {
    const blame = (error: Error): void => {
      error.message = `the proxy ${authorityOf(proxy)}: ${error.message || errorCode(error)}`;
    };
    const socket = this.dial(proxy).once('error', blame);
    return socket.once(proxy.isTls ? 'secureConnect' : 'connect', () => socket.off('error', blame));
  }

  private secure({ host, port }: Address, tunnel?: Socket): Socket {
    const { authorities, verifyTls } = this.settings;
    this.trusted ??= createSecureContext(authorities ? { ca: [...rootCertificates, ...authorities] } : {});
    const socket = connectTls({
      host,
      port,
      socket: tunnel,
      servername: isIP(host) ? undefined : host,
      secureContext: this.trusted,
      rejectUnauthorized: verifyTls,
    });
    return socket.once('error', (error: Error) => {
      if (!UNKNOWN_ISSUER.test(errorCode(error) ?? '')) return;
      error.message = `its certificate is not trusted (${error.message}). Name the issuer's certificate in CAFile`;
    });
  }

  private tunnel(proxy: HttpProxy, address: Address, done: Connected): void {
    const path = authorityOf(address);
    const request = http.request({
      method: 'CONNECT',
      path,
      headers: { ...proxy.headers, host: path, connection: 'keep-alive' },
      createConnection: () => this.dialProxy(proxy),
    });
    this.stalls.add(request);
    request.on('error', done).once('connect', ({ statusCode = 0 }, socket) => {
      if (statusCode >= 200 && statusCode < 300) return done(null, this.secure(address, socket));
      socket.destroy();
      done(refusal(proxy, path, statusCode));
    });
    request.end();
  }
}
