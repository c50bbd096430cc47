// Values that only a live file can give. They are read during the scan, into columns of their own.
import { lstatSync } from 'node:fs';
import { getXattr, listXattrs } from '../../base/posix/xattr.js';
import { stubUuid } from '../../mover/hsm/scan-state.js';
import { fail } from '../source/diagnostic.js';
import { SQL_TYPES } from '../sql/compile.js';
import { bytesToText } from '../sql/odd-bytes.js';
import { NGENEA_UUID } from '../typing/attributes.js';
import { numberOf, type Probe, stringOf } from '../typing/expr.js';

type Reader = (path: Buffer) => string | null;
type Argument = string | number;

export interface ProbeColumn {
  name: string;
  /** The value as text, for DuckDB to convert. */
  read: Reader;
}

/** Collects the probes that rules use. Equal ones share a column. */
export class Probes {
  private readonly byKey: Map<string, ProbeColumn> = new Map();

  get columns(): ProbeColumn[] {
    return [...this.byKey.values()];
  }

  sqlFor(probe: Probe): string {
    // The compiler lets only constants through.
    const args = probe.args.map((arg) => (stringOf(arg) ?? numberOf(arg)) as Argument);
    const key = JSON.stringify([probe.name, ...args]);
    const column = this.byKey.get(key) ?? { name: `probe_${this.byKey.size}`, read: readerFor(probe, args) };
    this.byKey.set(key, column);
    return `TRY_CAST(${column.name} AS ${SQL_TYPES[probe.type]})`;
  }
}

const STAT_FIELDS: Record<string, 'blksize' | 'dev' | 'rdev'> = {
  BLOCKSIZE: 'blksize',
  DEVICE_ID: 'dev',
  RDEVICE_ID: 'rdev',
};

const asBytes = (text: Argument = ''): string => Buffer.from(String(text)).toString('latin1');

function readerFor(probe: Probe, args: Argument[]): Reader {
  const field = STAT_FIELDS[probe.name];
  if (field) return (path) => String(lstatSync(path, { bigint: true })[field]);
  if (probe.name === 'GETXATTRS')
    return listingReader(probe, asBytes(args[0]), bytesToText(Buffer.from(String(args[1] ?? 'key^n=hexvalue,'))));
  const [name, start = 1, length = -1, option] = args;
  const convert = probe.name === 'XATTR' ? bytesToText : numberReader(probe, option);
  const from = Math.max(Number(start), 1) - 1;
  return (path) => {
    const value = readXattr(path, asBytes(name));
    return value ? convert(value.subarray(from, Number(length) < 0 ? undefined : from + Number(length))) : null;
  };
}

function readXattr(path: Buffer, name: string): Buffer | undefined {
  const value = getXattr(path, name);
  const uuid = value === undefined && name === NGENEA_UUID ? stubUuid(path) : undefined;
  return uuid === undefined ? value : Buffer.from(uuid);
}

function numberReader({ name, syntax }: Probe, option: Argument | undefined): (bytes: Buffer) => string | null {
  const order = option === undefined ? undefined : String(option).slice(0, 1).toUpperCase();
  if (order !== undefined && !/[BLHD]/.test(order)) {
    fail(
      syntax.at,
      `${name} does not know the conversion '${option}'.`,
      "Use 'DECIMAL', 'BIG_ENDIAN' or 'LITTLE_ENDIAN'.",
    );
  }
  const decimal = name === 'XATTR_FLOAT' ? /^\s*([+-]?[\d.]+(?:e[+-]?\d+)?)[\s\0]*$/i : /^\s*([+-]?\d+)[\s\0]*$/;
  return (bytes) => {
    const text = order === undefined || order === 'D' ? decimal.exec(bytes.toString('latin1'))?.[1] : undefined;
    if (text !== undefined || order === 'D' || bytes.length === 0 || bytes.length > 8) return text ?? null;
    const big = order === 'L' || order === 'H' ? Buffer.from(bytes).reverse() : bytes;
    if (name === 'XATTR_INTEGER') return String(BigInt.asIntN(big.length * 8, BigInt(`0x${big.toString('hex')}`)));
    return big.length === 8 ? String(big.readDoubleBE()) : big.length === 4 ? String(big.readFloatBE()) : null;
  };
}

/** GetXattrs. Its prototype is a sample pair, such as `"key^n"=hexvalue,`, where `^n` names an escape character. */
function listingReader({ syntax }: Probe, pattern: string, prototype: string): Reader {
  const item = /(hex)?(k(?:ey)?|v(?:alue)?)(?:([^\w\s])n)?/g;
  if (/\w/.test(prototype.replace(item, '')) || prototype === '') {
    fail(
      syntax.at,
      `GetXattrs cannot follow the prototype '${prototype}'.`,
      "Write it like 'key=value,'.",
      'unsupported',
    );
  }
  const glob = new RegExp(
    `^${(pattern || '*')
      .replace(/[^\w*?]/g, '\\$&')
      .replaceAll('?', '.')
      .replace(/\*+/g, '.*')}$`,
    's',
  );
  const ending = /(?:\w|["'])$/.test(prototype) ? ' ' : '';
  const pair = (name: string, value: Buffer): string =>
    prototype.replace(item, (_, hex: string | undefined, part: string, mark: string | undefined) => {
      const bytes = part.startsWith('k') ? Buffer.from(name, 'latin1') : value;
      if (hex) return bytes.toString('hex').toUpperCase();
      const text = bytesToText(bytes);
      return mark
        ? text
            .split(mark)
            .join(mark + mark)
            .split('\n')
            .join(`${mark}n`)
        : text;
    }) + ending;
  return (path) => {
    const names = listXattrs(path).filter((name) => glob.test(name));
    return names
      .sort()
      .map((name) => pair(name, getXattr(path, name) ?? Buffer.alloc(0)))
      .join('');
  };
}
