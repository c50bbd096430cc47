// The entries that mmapplypolicy says that it could not read.
import type { Pulse } from '../../base/threads/task.js';
import { type ListingFile, readText } from './read-text.js';

const SKIPPED = /(\d+) '?skipped'? files/;
/** A file's name may read like the message. */
const RECORD = / -- |\d+![^!]/;
const LONGEST_MESSAGE = 1024;

/** The highest count in the saved output, as each of a run's phases may count the same entry. */
export async function countSkipped(file: ListingFile, pulse: Pulse): Promise<number> {
  if (!file.isCapture) return 0;
  let most = 0;
  let rest = '';
  const look = (text: string): void => {
    if (!text.includes('skipped')) return;
    for (const line of text.split('\n')) {
      if (!RECORD.test(line)) most = Math.max(most, Number(SKIPPED.exec(line)?.[1] ?? 0));
    }
  };
  for await (const block of readText({ ...file, isCapture: false })) {
    pulse.advance();
    const text = rest + block.toString('latin1');
    const end = text.lastIndexOf('\n') + 1;
    look(text.slice(0, end));
    rest = text.slice(end, end + LONGEST_MESSAGE);
  }
  look(rest);
  return most;
}
