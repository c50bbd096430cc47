import { InputError } from '../errors.js';

const PREFIXES = 'KMGTPE';

/** Reads `2G`, `2GB` or `2GiB`, all binary. A bare number is bytes. */
export function parseSize(text: string): number {
  const match = /^(\d+(?:\.\d+)?)\s*(?:([KMGTPE])(?:I?B)?|B)?$/.exec(text.trim().toUpperCase());
  if (!match) throw new InputError(`"${text}" is not a size. Write it like 512M, 2G or 2GiB.`);
  return Math.floor(Number(match[1]) * 1024 ** (match[2] ? PREFIXES.indexOf(match[2]) + 1 : 0));
}

export function formatSize(bytes: number | bigint): string {
  let value = Number(bytes);
  let power = 0;
  for (; Math.abs(value) >= 1024 && power < PREFIXES.length; power++) value /= 1024;
  return power === 0 ? `${Math.round(value)} B` : `${value.toFixed(1)} ${PREFIXES[power - 1]}iB`;
}

export function formatCount(count: number | bigint): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ',');
}

/** "1 file", "2,000 files". */
export function counted(count: number | bigint, noun: string, plural: string = `${noun}s`): string {
  return `${formatCount(count)} ${Number(count) === 1 ? noun : plural}`;
}

export function formatDuration(seconds: number): string {
  if (seconds < 59.95) return `${seconds.toFixed(1)} s`;
  const whole = Math.round(seconds);
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  return `${Math.floor(whole / 3600)} h ${Math.floor(whole / 60) % 60} min`;
}
