import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { line, listingOf } from '../../helpers/listing.js';
import { ingest, newData } from '../../helpers/pipeline.js';

const OPENING = [
  'Scan started on node3',
  '[I] GPFS Current Data Pool Utilization in KB and %',
  'Pool_Name \t KB_Occupied\t KB_Total\t Percent_Occupied',
  'nvme \t 64\t 6400\t 1.000000000%',
  '[W] Attention: In RULE x the list is not defined.',
  'Evaluating MIGRATE/DELETE/EXCLUDE rules with CURRENT_TIMESTAMP = 2025-02-01@01:00:00 UTC',
  'Parsed 2 policy rules.',
  '/* weekly -- 3 parts',
  '   1 2 3 */',
  "RULE EXTERNAL LIST 'w' EXEC '/opt/site/print'",
  '<2> ready',
  '[I] Summary of Rule Applicability and File Choices:',
  ' Rule#\t Hit_Cnt\t KB_Hit\t Chosen\t KB_Chosen\t KB_Ill\tRule',
  "  0\t 3\t 12\t 3\t 12\t 0\tRULE 'a -- b' LIST 'w' SHOW(.)",
  '[I] GPFS Policy Decisions and File Choice Totals:',
  ' Chose to list 12KB: 3 of 3 candidates;',
  'Predicted Data Pool Utilization in KB and %:',
];
const PROGRESS = '[I] 2025-02-01@01:00:09.250 Policy execution. 2 files dispatched.  \\.......';
const CLOSING = [
  PROGRESS,
  '[I] A total of 3 files have been migrated, deleted or processed;',
  "\t0 'skipped' files and/or errors.",
];

const [a, b, c] = [1, 20, 300].map((size) => line(`/data/project/lab/${size}`, { size }));
const WHOLE = [...OPENING, `<1> ${a}`, `<2> ${b}`, `${PROGRESS}\r<1> ${c}`, ...CLOSING];

test.each([
  ['as it is', WHOLE],
  ['compressed', gzipSync(listingOf(WHOLE))],
  ['with CRLF', WHOLE.map((each) => `${each}\r`)],
  ['of two runs, without node numbers', [...OPENING, a, ...CLOSING, ...OPENING.slice(1), b, c, ...CLOSING]],
])('the saved output of mmapplypolicy is read %s', async (_, content) => {
  expect(await ingest(await newData(), content)).toMatchObject({
    files: 3,
    bytes: '321',
    badLines: 0,
    isPartial: false,
  });
});

test.each([
  ['a first record that is cut', [...OPENING, `<1> ${a.slice(0, 4)}`, `<1> ${b}`], `${OPENING.length + 1}`],
  ['the rest of a record', [...OPENING, `<1> ${a}`, b.slice(30)], `${OPENING.length + 2}`],
  ['an error of mmapplypolicy', [...OPENING, '[E] Error on a directory.', `<1> ${a}`], `${OPENING.length + 1}`],
])('%s among the messages is a bad line', async (_, content, number) => {
  await expect(ingest(await newData(), content)).rejects.toThrow(new RegExp(`(:|line )${number}\\b`));
});

const scanned = (phase, count) => `[I] ${phase} scan: 1 files, 2 directories, ${count} 'skipped' files and/or errors.`;

test.each([
  ['before the records', [...OPENING, scanned('Directories', 4), scanned('Inodes', 3), `<1> ${a}`, ...CLOSING]],
  ['at the end', gzipSync(listingOf([...OPENING, `<1> ${a}`, "\t4 'skipped' files and/or errors."]))],
])('skipped entries that are counted %s make the snapshot incomplete', async (_, content) => {
  expect(await ingest(await newData(), content)).toMatchObject({
    files: 1,
    isPartial: true,
    alerts: [expect.stringContaining('4 entries that mmapplypolicy skipped')],
  });
});

test("a file's name is not taken for that count", async () => {
  const content = [...OPENING, `<1> ${a} 4 'skipped' files and`];
  expect(await ingest(await newData(), content)).toMatchObject({ files: 1, isPartial: false });
});

test('messages alone are not taken for an empty file system', async () => {
  await expect(ingest(await newData(), [...OPENING, ...CLOSING])).rejects.toThrow('but no files');
});
