import { expect, test } from 'vitest';
import { line } from '../../helpers/listing.js';
import { ingest, newData } from '../../helpers/pipeline.js';

const unescaped = (...names) => names.map((name) => line(`/home/ana/${name}`, {}, null));
const encoded = (...ends) => ends.map((end, at) => line(`/home/ana/${at}`) + end);
const warningsOf = async (lines) => (await ingest(await newData(), lines)).warnings;

test.each([
  ['mixed line ends', unescaped('a\r', 'b', 'c'), 'A carriage return ends 1 of the first 3 lines'],
  ['a blank after every name', unescaped('a ', 'b '), 'All of the first 2 lines end in a blank'],
  ['a blank before every CRLF', encoded(' \r', '\t\r'), 'All of the first 2 lines end in a blank'],
])('a listing with %s draws a warning', async (_, lines, warning) => {
  expect(await warningsOf(lines)).toEqual([expect.stringContaining(warning)]);
});

test.each([
  ['CRLF throughout', unescaped('a\r', 'b\r')],
  ["macOS's icon file", unescaped('Icon\r', 'b')],
  ['one name that ends in a blank', unescaped('a ', 'b')],
  ['mixed line ends after encoded names', encoded('\r', '')],
])('a listing with %s draws none', async (_, lines) => {
  expect(await warningsOf(lines)).toEqual([]);
});
