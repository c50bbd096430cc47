// Turns the plan for a listing that is one long gzip stream into one with many pieces.
import { existsSync, writeFileSync } from 'node:fs';
import { withFile } from '../../base/files.js';
import type { Executor } from '../../base/threads/task.js';
import { findEntryPoints } from '../../inventory/listing/gzip/entry-points.js';
import { type Checksum, joinChecksums, matchesTrailer, TRAILER_BYTES } from '../../inventory/listing/gzip/frame.js';
import { windowPath } from '../../inventory/listing/gzip/piece.js';
import { corruptGzip } from '../../inventory/listing/gzip/stream.js';
import { countNewlines, type ListingFile, needsRecoding, readText } from '../../inventory/listing/read-text.js';
import type { Run } from '../run/run.js';
import { doStep } from '../run/step-folder.js';
import { dividedPlanFolder, type ListingPlan, pieceBytesFor, planListingTask } from './plan.js';
import { type Segment, segmentFolder } from './segments.js';

const MIN_STREAM_BYTES = 4 << 20;
const SAMPLE_BYTES = 1 << 20;

/** Plans the conversion of the run's listing. */
export async function splitListing(run: Run, executor: Executor): Promise<ListingPlan> {
  const plan = await executor.run(planListingTask, run);
  const [file] = plan.files;
  const isOnePiece = plan.chunks.length === 1 && plan.chunks[0]?.cuts.length === 2;
  // Flat files must have exactly a chunk's lines.
  if (!file?.isGzip || !isOnePiece || needsRecoding(file) || file.size < MIN_STREAM_BYTES || run.keepFlat) return plan;
  return doStep(dividedPlanFolder(run), async (draft) => {
    // Dividing inflates the stream once more, which one thread cannot make up for.
    if (executor.threads === 1 || existsSync(segmentFolder(run, 0, 0, 0))) return plan;
    const { textPerByte, linesPerByte } = await sampleStream(file);
    const pieceBytes = Math.ceil(pieceBytesFor(file.size * textPerByte, plan.spillBytes) / textPerByte);
    const points = await findEntryPoints(file, pieceBytes, executor);
    if (!points) return plan;
    for (const { position, window } of points.slice(1)) writeFileSync(windowPath(draft, position), window);
    const cuts = [0, ...points.slice(1).map(({ position }) => position), file.size];
    const perChunk = Math.max(Math.round(run.chunkLines / linesPerByte / pieceBytes), 1);
    const chunks = Array.from({ length: Math.ceil(points.length / perChunk) }, (_, at) => ({
      file: 0,
      cuts: cuts.slice(at * perChunk, (at + 1) * perChunk + 1),
    }));
    const units = Array.from({ length: chunks.length + 1 }, (_, at) => at);
    return { ...plan, files: [{ ...file, windows: dividedPlanFolder(run) }], chunks, units, segmentLines: undefined };
  });
}

async function sampleStream(file: ListingFile): Promise<{ textPerByte: number; linesPerByte: number }> {
  let read = 1;
  let text = 1;
  let lines = 1;
  const onRead = (bytes: number): void => {
    read += bytes;
  };
  for await (const block of readText(file, 0, file.size, onRead)) {
    text += block.length;
    lines += countNewlines(block);
    if (read >= SAMPLE_BYTES) break;
  }
  return { textPerByte: text / read, linesPerByte: lines / read };
}

/** No piece of a divided stream can check the stream's checksum alone. */
export function verifyStream({ files: [file] }: ListingPlan, segments: Segment[]): void {
  if (!file?.windows) return;
  const none: Checksum = { crc: 0, bytes: 0 };
  const sum = segments.map(({ checksum }) => checksum ?? none).reduce(joinChecksums, none);
  if (!withFile(file.path, 'r', (fd) => matchesTrailer(fd, file.size - TRAILER_BYTES, sum)))
    throw corruptGzip(file.path, 'incorrect data check');
}
