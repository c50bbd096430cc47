// What the kernel says of this process's mounts.
import { readFileSync } from 'node:fs';

export type AccessTimes = 'strictatime' | 'relatime' | 'noatime';

export interface Mount {
  id: number;
  device: number;
  /** Where it is mounted, as a string of bytes. */
  point: string;
  /** The directory of its file system that it shows, as a string of bytes. A bind mount may show any. */
  shows: string;
  type: string;
  source: string;
  accessTimes: AccessTimes;
  /** Where an overlay keeps the files that were written, as a string of bytes. */
  upper?: string;
}

const unescaped = (field: string = ''): string =>
  field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));

export function readMounts(): Mount[] {
  return readFileSync('/proc/self/mountinfo', 'latin1').split('\n').filter(Boolean).map(parseMount);
}

/** One line of /proc/self/mountinfo. */
export function parseMount(line: string): Mount {
  const fields = line.split(' ');
  const [id, , device = '', shows, point, mountOptions] = fields;
  const [type, source, systemOptions] = fields.slice(fields.indexOf('-', 6) + 1);
  const [major = 0, minor = 0] = device.split(':').map(Number);
  // ZFS and some others show `noatime` among the file system's own options.
  const options = `${mountOptions},${systemOptions}`.split(',');
  const upper = options.find((option) => option.startsWith('upperdir='))?.slice('upperdir='.length);
  return {
    id: Number(id),
    device: major * 2 ** 32 + minor,
    point: unescaped(point),
    shows: unescaped(shows),
    type: unescaped(type),
    source: unescaped(source),
    accessTimes: (['noatime', 'relatime'] as const).find((name) => options.includes(name)) ?? 'strictatime',
    upper: upper && unescaped(upper),
  };
}

/** The id of the mount that an open file was reached through. */
export function mountIdOf(fd: number): number {
  return Number(/^mnt_id:\s*(\d+)/m.exec(readFileSync(`/proc/self/fdinfo/${fd}`, 'latin1'))?.[1]);
}
