import { percentEncode } from '../../../base/text/names.js';
import { type ByteString, percentDecode, toBuffer, toByteString } from '../bytes.js';
import type { Pattern } from './fields.js';
import type { NameRule, NgeneaConfig, TargetConfig } from './types.js';

/** Where an object is stored, and the location by which a stub finds it again. */
export interface ObjectName {
  key: ByteString;
  location: ByteString;
}

/** The mover's own area on a target. */
export const RESERVED = '.ilm/';
const BY_UUID = `${RESERVED}objects/`;
export const UUID_SUFFIX = /\.[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;

const splitTemplates = new Map<ByteString, ByteString[]>();

/** Text and the digits of `$1` and the like, in turn. Each file's names are worked out several times. */
function piecesOf(template: ByteString): ByteString[] {
  const pieces = splitTemplates.get(template) ?? template.split(/\$(\d)/);
  splitTemplates.set(template, pieces);
  return pieces;
}

const expand = (template: ByteString, part: (index: number) => ByteString): ByteString =>
  piecesOf(template).reduce((text, piece, at) => text + (at % 2 ? part(Number(piece)) : piece));

function keyFrom(
  { service }: TargetConfig,
  { base, template }: NameRule,
  part: (index: number) => ByteString,
): ByteString {
  const key = base + expand(template, part).replace(/^\/+/, '');
  return service.type === 'FS' ? `/${key}`.replace(/\/+/g, '/') : key.replace(/^\/+/, '');
}

function nameFrom(target: TargetConfig, part: (index: number) => ByteString): ObjectName {
  return { key: keyFrom(target, target.store, part), location: expand(target.locationTemplate, part) };
}

export const serves = (target: TargetConfig, path: Buffer): boolean => target.localFiles.regex.test(toByteString(path));

/** The configured name of a path's object, with `suffix` added to the file's name. */
export function configuredName(target: TargetConfig, path: Buffer, suffix: string = ''): ObjectName | undefined {
  const whole = toByteString(path);
  const match = target.localFiles.regex.exec(whole);
  if (!match) return undefined;
  const last = Number(piecesOf(target.store.template).at(-2));
  return nameFrom(target, (index) => {
    const part = (index === 0 ? whole : (match[index] ?? '')) + (index === last ? suffix : '');
    return target.escapeNames ? percentEncode(toBuffer(part), '/') : part;
  });
}

/** The name for an object whose configured name the target cannot hold. */
export function nameByUuid(target: TargetConfig, uuid: string): ObjectName {
  return nameFrom(target, () => BY_UUID + uuid);
}

/** The key that a recall reads for a location, if the location is this target's. */
export function retrieveKey(target: TargetConfig, location: ByteString): ByteString | undefined {
  const match = target.locations.regex.exec(location);
  if (!match) return undefined;
  const key = keyFrom(target, target.retrieve, (index) => (index === 0 ? location : (match[index] ?? '')));
  return key.split('/').some((part) => part === '..' || part === '.') || key.includes('\0') ? undefined : key;
}

/** The folder that holds every object: the base path, and any folders that the template adds before its first `$`. */
export function rootOf(target: TargetConfig, rule: NameRule): ByteString {
  const key = keyFrom(target, rule, () => '\0');
  return key.slice(0, key.lastIndexOf('/', key.indexOf('\0')) + 1);
}

export function byUuidPrefix(target: TargetConfig): ByteString {
  const key = keyFrom(target, target.store, () => `${BY_UUID}\0`);
  return key.slice(0, key.indexOf('\0'));
}

/** The text with which every match must begin. `throughGroups` goes on into a group. */
export function literalPrefix({ source }: Pattern, throughGroups: boolean): ByteString {
  let prefix = '';
  for (const [token] of toByteString(source).replace(/^\^/, '').matchAll(/\\.|./gs)) {
    if (token === '(' && throughGroups) continue;
    if (/^[*?{]$/.test(token)) return prefix.slice(0, -1);
    if (/^([.+[()|$]|\\\w)$/.test(token)) break;
    prefix += token.at(-1);
  }
  return prefix;
}

/** The path whose configured object is `key`, where the naming can be run backwards. */
export function pathOfKey(target: TargetConfig, key: ByteString): Buffer | undefined {
  const [before = '', after = ''] = keyFrom(target, target.store, () => '\0').split('\0');
  const part = key.slice(before.length, key.length - after.length);
  const tail = target.escapeNames ? percentDecode(part) : part;
  return [literalPrefix(target.localFiles, false) + tail, `/${tail}`]
    .map(toBuffer)
    .find((path) => isPlainPath(path) && configuredName(target, path)?.key === key);
}

export function isPlainPath(path: Buffer): boolean {
  const text = toByteString(path);
  return text.startsWith('/') && !/\0|\/(\.\.?)?(\/|$)/.test(text);
}

export interface StubSizes {
  /** For files that no [FileMatch] section covers. 0 if not given. */
  defaultStubSize?: number;
  forceStubSize?: number;
}

/** How many bytes a path's stub keeps, or -1 to premigrate. */
export function stubSizeFor({ fileMatches }: NgeneaConfig, path: Buffer, sizes: StubSizes = {}): number {
  return (
    sizes.forceStubSize ?? fileMatches.find(({ matches }) => matches(path))?.stubSize ?? sizes.defaultStubSize ?? 0
  );
}

export const keepsEverything = (stubSize: number, size: number): boolean => stubSize < 0 || stubSize >= size;
