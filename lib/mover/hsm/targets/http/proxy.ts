// Which proxy, if any, a connection goes through.
import { BlockList, isIP } from 'node:net';
import { unescape as percentDecode } from 'node:querystring';
import { InputError } from '../../../../base/errors.js';
import { proxyUrl } from '../../config/network.js';
import type { NetworkSettings } from '../../config/types.js';

export interface Address {
  isTls: boolean;
  /** A name, or an IP address without brackets. */
  host: string;
  port: number;
}

export interface HttpProxy extends Address {
  headers: Record<string, string>;
}

export function addressOf(url: URL): Address {
  const isTls = url.protocol === 'https:';
  return { isTls, host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port) || (isTls ? 443 : 80) };
}

export const authorityOf = ({ host, port }: Address): string => `${isIP(host) === 6 ? `[${host}]` : host}:${port}`;

export function proxyFor(
  address: Address,
  { proxy, sharesHttpProxy }: Pick<NetworkSettings, 'proxy' | 'sharesHttpProxy'>,
  env: NodeJS.ProcessEnv = process.env,
): HttpProxy | undefined {
  if (proxy !== undefined) return proxy === 'none' ? undefined : describe(new URL(proxy.reveal()));
  const kinds = address.isTls ? ['https'] : ['http'];
  if (sharesHttpProxy) kinds.push('http', 'all');
  const variable = kinds.flatMap((kind) => [`${kind}_proxy`, `${kind.toUpperCase()}_PROXY`]).find((name) => env[name]);
  const exceptions = (env.no_proxy || env.NO_PROXY || '').toLowerCase().split(/[\s,]+/);
  if (variable === undefined || exceptions.some((exception) => covers(exception, address))) return undefined;
  try {
    return describe(proxyUrl(env[variable] ?? ''));
  } catch (error) {
    throw new InputError(`the variable ${variable} ${(error as Error).message} To ignore it, set Proxy=none.`);
  }
}

function describe(url: URL): HttpProxy {
  const login = Buffer.from(`${percentDecode(url.username)}:${percentDecode(url.password)}`).toString('base64');
  return { ...addressOf(url), headers: url.username ? { 'proxy-authorization': `Basic ${login}` } : {} };
}

/** One entry of NO_PROXY: `*`, a domain with all below it, an address or a range of them, each with or without a port. */
function covers(exception: string, { host, port }: Address): boolean {
  const entry = exception.replace(/^https?:\/\//, '');
  const [, bracketed, plain, onlyPort] = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(entry) ?? [];
  const name = bracketed ?? plain ?? entry;
  if (name === '' || (onlyPort !== undefined && Number(onlyPort) !== port)) return false;
  if (name === '*') return true;
  if (isIP(host)) return isInRange(host, name);
  return `.${host.toLowerCase().replace(/\.$/, '')}`.endsWith(`.${name.replace(/^\*?\.|\.$/g, '')}`);
}

function isInRange(host: string, range: string): boolean {
  const [family, allBits] = isIP(host) === 6 ? (['ipv6', 128] as const) : (['ipv4', 32] as const);
  const [first = '', bits = String(allBits)] = range.split('/');
  if (isIP(first) !== isIP(host) || !/^\d+$/.test(bits) || Number(bits) > allBits) return false;
  const list = new BlockList();
  list.addSubnet(first, Number(bits), family);
  return list.check(host, family);
}
