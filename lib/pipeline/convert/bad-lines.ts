import { appendFileSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { InputError, naming } from '../../base/errors.js';
import { randomId, withFile } from '../../base/files.js';
import { printable } from '../../base/text/names.js';
import { type Run, workPath } from '../run/run.js';
import type { ListingPlan } from './plan.js';
import type { SavedSegment } from './segments.js';

type BadLine = [lineInSegment: number, cause: string, bytes: string];

const FILE_NAME = 'bad-lines.jsonl';

/** The malformed lines of one segment. Their place in the file is known only when all segments are done. */
export class BadLineFile {
  count: number = 0;
  private readonly path: string;

  constructor(folder: string) {
    this.path = join(folder, FILE_NAME);
  }

  add(lineInSegment: number, cause: string, line: Buffer): void {
    const record: BadLine = [lineInSegment, cause, line.toString('latin1')];
    naming(this.path, () => appendFileSync(this.path, `${JSON.stringify(record)}\n`));
    this.count++;
  }
}

export function badLinesPath(run: Run): string {
  return join(run.folder, 'reports', 'bad-lines.txt');
}

/** Joins them into one file, each after a comment with its place and cause. Returns their number. */
export function collectBadLines(run: Run, plan: ListingPlan, segments: SavedSegment[]): number {
  if (!segments.some((segment) => segment.badLines > 0)) return 0;
  const draft = workPath(run, `bad-lines.${randomId()}.tmp`);
  let count = 0;
  withFile(draft, 'wx', (fd) => {
    for (const [place, bytes] of readBadLines(plan, segments)) {
      if (++count > run.maxBadLines) {
        throw new InputError(`${place}. That is more bad lines than --max-bad-lines ${run.maxBadLines} allows.`);
      }
      writeFileSync(fd, Buffer.concat([Buffer.from(`# ${printable(place)}\n`), Buffer.from(`${bytes}\n`, 'latin1')]));
    }
  });
  mkdirSync(dirname(badLinesPath(run)), { recursive: true });
  renameSync(draft, badLinesPath(run));
  return count;
}

function* readBadLines(plan: ListingPlan, segments: SavedSegment[]): Generator<[place: string, bytes: string]> {
  const linesBefore = new Map<number, number>();
  for (const { file, folder, lines, badLines } of segments) {
    const first = (linesBefore.get(file) ?? 0) + 1;
    linesBefore.set(file, first - 1 + lines);
    if (badLines === 0) continue;
    for (const text of readFileSync(join(folder, FILE_NAME), 'utf8').trimEnd().split('\n')) {
      const [line, cause, bytes] = JSON.parse(text) as BadLine;
      yield [`${plan.files[file]?.path}:${first + line}: ${cause}`, bytes];
    }
  }
}
