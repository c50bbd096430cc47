import { posix } from 'node:path';
import { type ByteString, isWithin, percentDecode, toByteString, toText } from '../../mover/hsm/bytes.js';
import type { Context } from '../../site/context.js';
import { allDevices } from '../../site/devices.js';
import { rootsOf } from '../device-roots.js';
import { type RecallRequest, shown } from './request.js';

/** Gives the name of the device that holds a path, by its spelling alone. */
export type DeviceFinder = (path: ByteString) => string | undefined;

export function deviceFinder(context: Context): DeviceFinder {
  const roots = allDevices(context)
    .flatMap((device) => rootsOf(device).map((root) => ({ root, name: device.name })))
    .sort((a, b) => b.root.length - a.root.length);
  return (path) => roots.find(({ root }) => isWithin(path, root))?.name;
}

/** The request's paths as bytes, each once, in order and without needless slashes and dots. */
export function pathsOf({ paths, encoding }: RecallRequest): ByteString[] {
  const decoded = paths.map((path) => (encoding ? percentDecode(toByteString(path)) : toByteString(path)));
  return [...new Set(decoded.map((path) => posix.resolve(path)))].sort();
}

export function forbiddenIn(paths: ByteString[], deviceOf: DeviceFinder): string | undefined {
  const outside = paths.find((path) => deviceOf(path) === undefined);
  if (outside === undefined) return undefined;
  return `The path ${shown(toText(outside))} is not under a configured device. Add its directory to the site file, or scan it once with \`ilm run\`.`;
}
