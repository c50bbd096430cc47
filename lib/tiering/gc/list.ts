// The list of a plan of deletions: a header, then one line of JSON for each object.
import { closeSync, createReadStream, fsyncSync, openSync, writeFileSync } from 'node:fs';
import { InputError, naming } from '../../base/errors.js';
import type { Garbage } from '../../mover/gc/garbage.js';

const HEADER = JSON.stringify({ format: 'gpfs-ilm garbage', version: 1 });
const LINES_PER_WRITE = 1000;

/** `fill` is given the function that adds an object. Only the list's owner can read it. */
export async function writeGarbageList<T>(
  path: string,
  fill: (add: (garbage: Garbage) => void) => Promise<T>,
): Promise<T> {
  const fd = openSync(path, 'w', 0o600);
  const lines = [`${HEADER}\n`];
  const flush = (): void => naming(path, () => writeFileSync(fd, lines.splice(0).join('')));
  try {
    const result = await fill((garbage) => {
      if (lines.push(`${JSON.stringify(garbage)}\n`) >= LINES_PER_WRITE) flush();
    });
    flush();
    naming(path, () => fsyncSync(fd));
    return result;
  } finally {
    closeSync(fd);
  }
}

/** All of it, or the lines between two offsets. */
export async function* readGarbageList(path: string, start: number = 0, end?: number): AsyncGenerator<Garbage> {
  const stream = createReadStream(path, { encoding: 'utf8', start, end: end === undefined ? undefined : end - 1 });
  let isHeader = start === 0;
  let rest = '';
  for await (const chunk of stream as AsyncIterable<string>) {
    const lines = (rest + chunk).split('\n');
    rest = lines.pop() ?? '';
    for (const line of lines) {
      if (!isHeader) yield JSON.parse(line) as Garbage;
      else if (line !== HEADER)
        throw new InputError(`${path} is not a list that this release reads. Upgrade gpfs-ilm.`);
      isHeader = false;
    }
  }
  if (rest !== '') throw new InputError(`${path} is cut short. Make the plan again.`);
}
