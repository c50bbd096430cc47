import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { InputError } from '../../base/errors.js';
import { formatSize } from '../../base/text/units.js';
import { type Executor, runAll, type Task, type TaskContext, task } from '../../base/threads/task.js';
import { MalformedLine } from '../../inventory/listing/entry.js';
import type { Checksum } from '../../inventory/listing/gzip/frame.js';
import { countNewlines, type ListingFile, readText } from '../../inventory/listing/read-text.js';
import { MAX_LINE_BYTES } from '../../inventory/listing/record.js';
import { type Kernel, withKernel } from '../../store/kernel/kernel.js';
import type { Exclusions } from '../../store/snapshot/coverage.js';
import type { View } from '../../store/snapshot/view.js';
import type { Dialect } from '../dialects/dialect.js';
import type { Run } from '../run/run.js';
import { doStep, stepResult } from '../run/step-folder.js';
import { BadLineFile } from './bad-lines.js';
import { RowFilter } from './exclusions.js';
import { LineBuffer, LineTooLong } from './line-buffer.js';
import { LiveRows } from './live-rows.js';
import { readListingPlan } from './plan.js';
import { setRoots } from './put-row.js';
import { RowBuffer } from './row-buffer.js';
import { type Segment, segmentFolder } from './segments.js';
import { seedHashes } from './spill.js';

interface Piece {
  run: Run;
  chunk: number;
  piece: number;
  file: ListingFile;
  start: number;
  end: number;
  dialect: Dialect;
  spillBytes: number;
  segmentLines?: number;
  exclusions?: Exclusions;
  views?: View[];
}

/** Turns the units `from` up to `to` into spills. Progress counts the bytes of the listing's files. */
export function convertChunks(run: Run, from: number, to: number, executor: Executor): Promise<void> {
  const { files, chunks, units, dialect, spillBytes, segmentLines, views, ...plan } = readListingPlan(run);
  const exclusions = run.scan?.isFiltered ? undefined : plan.exclusions;
  const first = units[from] ?? chunks.length;
  const pieces = chunks.slice(first, units[to]).flatMap(({ file, cuts }, at) =>
    cuts.slice(1).map((end, piece): Piece => {
      const range = { file: files[file] as ListingFile, start: cuts[piece] ?? 0, end };
      return { run, chunk: first + at, piece, ...range, dialect, spillBytes, segmentLines, exclusions, views };
    }),
  );
  return runAll(executor, convertPieceTask, pieces);
}

function convertPiece(piece: Piece, context: TaskContext): Promise<void> {
  return withKernel(async (kernel) => {
    const converter = new PieceConverter(kernel, piece, context);
    try {
      await converter.convert();
    } catch (error) {
      if (!(error instanceof LineTooLong)) throw error;
      throw await converter.failure(
        `it is longer than the limit of ${formatSize(MAX_LINE_BYTES)}. Check that the file is a listing.`,
      );
    } finally {
      await converter.lines.close();
    }
  });
}

export const convertPieceTask: Task<Piece, void> = task(import.meta.url, convertPiece);

class PieceConverter {
  readonly lines: LineBuffer;
  private linesDone: number = 0;
  private badLines: number = 0;
  private readonly checksum: Checksum = { crc: 0, bytes: 0 };
  private readonly rows: RowBuffer;
  private readonly filter?: RowFilter;
  private readonly piece: Piece;
  private readonly context: TaskContext;

  constructor(kernel: Kernel, piece: Piece, context: TaskContext) {
    const { run, file } = piece;
    this.piece = piece;
    this.context = context;
    setRoots(kernel, run.roots);
    seedHashes(kernel, run.data);
    this.lines = new LineBuffer(
      kernel,
      readText(file, piece.start, piece.end, (bytes) => context.pulse.advance(bytes), this.checksum),
    );
    this.filter = piece.exclusions && new RowFilter(kernel, piece.exclusions);
    this.rows = new RowBuffer(
      kernel,
      Math.min(piece.spillBytes, context.memory),
      piece.dialect,
      file.lineEnd === 'crlf',
      this.filter,
      piece.views && new LiveRows(kernel, piece.views),
    );
  }

  async convert(): Promise<void> {
    const { run, chunk, piece } = this.piece;
    let linesToSkip = 0;
    for (let index = 0, isLast = false; !isLast; index++) {
      const folder = segmentFolder(run, chunk, piece, index);
      let segment: Segment;
      if (existsSync(folder)) {
        segment = stepResult(folder);
        linesToSkip += segment.lines;
        if (segment.isLast && this.linesDone === 0) this.context.pulse.advance(this.piece.end - this.piece.start);
      } else {
        await this.lines.skipLines(linesToSkip);
        this.linesDone += linesToSkip;
        const { linesDone } = this;
        segment = await doStep(folder, (draft) => this.convertSegment(draft));
        // Not zero if another attempt finished the segment just before this one began it.
        linesToSkip = segment.lines - (this.linesDone - linesDone);
      }
      isLast = segment.isLast;
    }
  }

  /** An error for the current line. The lines before this piece are counted only now. */
  async failure(cause: string): Promise<InputError> {
    let line = this.linesDone + 1;
    const { file, start } = this.piece;
    for await (const block of readText(file, 0, start, () => this.context.pulse.advance()))
      line += countNewlines(block);
    return new InputError(`${file.path}:${line}: bad line: ${cause}`);
  }

  private async convertSegment(draft: string): Promise<Segment> {
    const { lines, rows } = this;
    const first = this.linesDone;
    const stop = first + (this.piece.segmentLines ?? Number.POSITIVE_INFINITY);
    const badLines = new BadLineFile(draft);
    const droppedBefore = this.filter?.dropped ?? 0;
    let spills = 0;
    while (this.linesDone < stop && (await lines.hasLines())) {
      while (lines.position < lines.end && this.linesDone < stop) {
        if (rows.isFull) rows.spill(join(draft, `${spills++}.rows`));
        const taken = rows.takeUsual(lines, Math.min(stop - this.linesDone, 1 << 30));
        const cause = taken > 0 ? undefined : this.takeOne(badLines, this.linesDone - first);
        if (cause) throw await this.failure(cause);
        this.linesDone += taken || 1;
      }
    }
    if (rows.rows > 0) rows.spill(join(draft, `${spills++}.rows`));
    const excluded = (this.filter?.dropped ?? 0) - droppedBefore;
    return {
      lines: this.linesDone - first,
      badLines: badLines.count,
      excluded,
      snapshotLines: rows.snapshotLines,
      spills,
      isLast: !(await lines.hasLines()),
      checksum: this.piece.file.windows ? this.checksum : undefined,
    };
  }

  /** Returns the cause if the line ends the run. */
  private takeOne(badLines: BadLineFile, lineInSegment: number): string | undefined {
    const line = this.lines.takeLine();
    const { maxBadLines } = this.piece.run;
    try {
      this.rows.takeAny(line);
    } catch (error) {
      if (!(error instanceof MalformedLine)) throw error;
      const remedy =
        maxBadLines > 0
          ? `That is more bad lines than --max-bad-lines ${maxBadLines} allows`
          : '--max-bad-lines N sets such lines aside';
      if (++this.badLines > maxBadLines) return `${error.message}. ${remedy}.`;
      badLines.add(lineInSegment, error.message, line);
    }
    return undefined;
  }
}
