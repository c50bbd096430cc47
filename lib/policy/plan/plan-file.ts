// The chosen files on disk, for whoever acts on them later.
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { open, rename, rm } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { InputError } from '../../base/errors.js';
import { randomId } from '../../base/files.js';
import { percentEncode } from '../../base/text/names.js';
import { unescapeBytes } from '../../inventory/listing/escaping.js';
import type { ChosenFilter } from './chosen.js';
import type { Plan } from './plan.js';
import type { Action, ChosenFile, External } from './types.js';

const FORMAT = 'gpfs-ilm plan';
const VERSION = 1;
const NUMBERS = ['inode', 'generation', 'size', 'kballoc', 'access', 'modify', 'change'] as const;

/**
 * The first line. Each later one is `action rule`, the numbers (`-` for null), the percent-encoded path and, for a file
 * that has them, the number of its `names`.
 */
interface Header {
  format: string;
  version: number;
  externals: (External | null)[];
}

export interface PlanFile {
  files: number;
  /** Of the whole file, so that an approval can name exactly this plan. */
  sha256: string;
}

/** Writes the chosen files in order. The file appears when it is complete, and only its owner can read it. */
export async function writePlanFile(plan: Plan, path: string, filter?: ChosenFilter): Promise<PlanFile> {
  const header: Header = {
    format: FORMAT,
    version: VERSION,
    externals: plan.summary.rules.map((rule) => rule.external),
  };
  const hash = createHash('sha256');
  const draft = `${path}.${randomId()}.tmp`;
  const file = await open(draft, 'wx', 0o600);
  const write = (text: string): Promise<void> => {
    hash.update(text);
    return file.writeFile(text);
  };
  let files = 0;
  try {
    await write(`${JSON.stringify(header)}\n`);
    for await (const batch of plan.files(filter)) {
      files += batch.length;
      await write(batch.map(formatLine).join(''));
    }
    await file.sync();
    await rename(draft, path);
  } finally {
    await file.close();
    await rm(draft, { force: true });
  }
  return { files, sha256: hash.digest('hex') };
}

function formatLine(file: ChosenFile): string {
  const numbers = NUMBERS.map((key) => file[key] ?? '-').join(' ');
  const names = file.names === undefined ? '' : ` ${file.names}`;
  return `${file.action} ${file.rule} ${numbers} ${percentEncode(file.path, '/')}${names}\n`;
}

/** Reads from the start, or from the `next` of an earlier file, which is how a batch can be named by two numbers. */
export async function* readPlanFile(
  path: string,
  start: number = 0,
  end?: number,
): AsyncGenerator<ChosenFile & { next: number }> {
  const { externals, length } = await readHeader(path);
  let next = Math.max(start, length);
  if (end !== undefined && end <= next) return;
  for await (const line of readLines(path, next, end)) {
    next += line.length + 1;
    const [action, rule, ...fields] = line.split(' ');
    const [name, names, surplus] = fields.slice(NUMBERS.length);
    if (name === undefined || surplus !== undefined)
      throw new InputError(`${path} is damaged before byte ${next}. Make the plan again.`);
    const numbers = Object.fromEntries(
      NUMBERS.map((key, at) => [key, fields[at] === '-' ? null : BigInt(fields[at] ?? '')]),
    );
    yield {
      ...(numbers as Pick<ChosenFile, (typeof NUMBERS)[number]>),
      path: Buffer.from(unescapeBytes(name, 'percent'), 'latin1'),
      action: action as Action,
      rule: Number(rule),
      external: externals[Number(rule)] ?? null,
      names: names === undefined ? undefined : Number(names),
      next,
    };
  }
}

async function readHeader(path: string): Promise<Header & { length: number }> {
  for await (const line of readLines(path, 0)) {
    const header = line.startsWith(`{"format":"${FORMAT}"`) ? (JSON.parse(line) as Header) : undefined;
    if (header?.version === VERSION) return { ...header, length: Buffer.byteLength(line) + 1 };
    break;
  }
  throw new InputError(`${path} is not a plan that this release can read. Make the plan again.`);
}

async function* readLines(path: string, start: number, end?: number): AsyncGenerator<string> {
  const input = createReadStream(path, { start, end: end && end - 1 });
  try {
    yield* createInterface({ input });
  } finally {
    input.destroy();
  }
}

/** Writes each chosen path once, ended by a NUL, and returns how many. `path` may be a pipe. */
export async function writePathList(plan: Plan, path: string, filter?: ChosenFilter): Promise<number> {
  const nul = Buffer.alloc(1);
  const file = await open(path, 'w', 0o600);
  let count = 0;
  try {
    for await (const batch of plan.files({ ...filter, once: true })) {
      count += batch.length;
      await file.writeFile(Buffer.concat(batch.flatMap((each) => [each.path, nul])));
    }
  } finally {
    await file.close();
  }
  return count;
}
