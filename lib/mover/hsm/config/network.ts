// The keywords that say how a target's service is reached.
import { X509Certificate } from 'node:crypto';
import { InputError } from '../../../base/errors.js';
import { readNamedFile, type TargetSource, warnIfExposed } from './credentials.js';
import { flag, integer, type Parse, text } from './fields.js';
import { type NetworkSettings, Secret } from './types.js';

const MAX_CONNECT_MS = 30_000;
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

const milliseconds: Parse<number> = integer(1, 2 ** 31 - 1);

export function readNetwork(
  source: TargetSource,
  defaults: { timeoutMs: number; connectTimeoutMs?: number },
): NetworkSettings {
  const { fields } = source;
  const timeoutMs = fields.optional('RequestTimeoutMs', milliseconds) ?? defaults.timeoutMs;
  const connectTimeoutMs = fields.optional('ConnectionTimeoutMs', milliseconds) ?? defaults.connectTimeoutMs;
  return {
    timeoutMs,
    connectTimeoutMs: connectTimeoutMs ?? Math.min(timeoutMs, MAX_CONNECT_MS),
    verifyTls: fields.optional('SSLVerify', flag) ?? true,
    authorities: readAuthorities(source),
    proxy: readProxy(source),
  };
}

/** The value is not quoted back, in case it holds a password. */
export function proxyUrl(value: string): URL {
  const address = /^\s*\w+:\/\//.test(value) ? value : `http://${value.trim()}`;
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.pathname === '/' && !url.search && !url.hash) return url;
  throw new InputError('must be an address such as http://user:password@host:3128, with the password percent-encoded.');
}

function readProxy(source: TargetSource): NetworkSettings['proxy'] {
  const { fields } = source;
  const url = fields.optional('Proxy', (value) => (/^(none|false|no|off)$/i.test(value) ? 'none' : proxyUrl(value)));
  if (url === undefined || url === 'none') return url;
  const place = fields.placeOf('Proxy');
  if (url.password) warnIfExposed(source, place.file, place);
  return new Secret(url.href);
}

function readAuthorities(source: TargetSource): string[] | undefined {
  const { fields } = source;
  const name = fields.optional('CAFile', text);
  const place = fields.placeOf('CAFile');
  const found = name === undefined ? undefined : readNamedFile(source, name, place);
  if (found === undefined) return undefined;
  try {
    const certificates = found.content.match(CERTIFICATE)?.map((pem) => new X509Certificate(pem).toString());
    if (certificates) return certificates;
  } catch {
    // Reported below.
  }
  return fields.problems.error(place, `${found.file} must hold whole certificates in PEM form.`);
}
