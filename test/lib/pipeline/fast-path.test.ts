import fc from 'fast-check';
import { expect, test } from 'vitest';
import { percentEncode } from '../../../lib/base/text/names.js';
import { FastLayouts } from '../../../lib/pipeline/convert/fast-layout.js';
import { putRow, setRoots } from '../../../lib/pipeline/convert/put-row.js';
import { parserFor } from '../../../lib/pipeline/dialects/dialect.js';
import { Kernel } from '../../../lib/store/kernel/kernel.js';
import { line } from '../../helpers/listing.js';

const kernel = new Kernel();
const [text, fastRow, plainRow] = [1, 2, 3].map(() => kernel.allocate(1 << 16));
setRoots(kernel, ['/home']);

const time = fc
  .tuple(fc.date({ min: new Date('0001-01-01'), max: new Date('9999-12-31'), noInvalidDate: true }), fc.nat(999))
  .map(([date, micros]) => date.toISOString().replace('T', ' ').replace('Z', String(micros).padStart(3, '0')));
const heat = fc.tuple(fc.bigInt(0n, 10n ** 15n - 1n), fc.integer({ min: -12, max: 40 })).map(([digits, power]) => {
  const mantissa = String(digits).padStart(15, '0');
  return `+${mantissa[0]}.${mantissa.slice(1)}E${power < 0 ? '-' : '+'}${String(Math.abs(power)).padStart(3, '0')}`;
});
const fields = fc.record({
  inode: fc.bigInt(0n, 10n ** 17n),
  generation: fc.nat(),
  size: fc.bigInt(0n, 10n ** 18n),
  access: fc.option(time, { nil: '' }),
  uid: fc.option(fc.nat(), { nil: '' }),
  modify: time,
  heat,
  pool: fc.stringMatching(/^[a-z0-9_]{0,40}$/),
  mode: fc.constantFrom('-rw-r--r--', 'drwxr-sr-x', ''),
  misc: fc.constantFrom('FAu', 'D+u', 'FMV'),
});
const name = fc.oneof(fc.string(), fc.string({ unit: 'grapheme' }), fc.uint8Array({ min: 1 }));
const path = fc
  .array(name, { minLength: 1, maxLength: 3 })
  .map((names) => Buffer.concat(['home', ...names].flatMap((each) => [Buffer.from('/'), Buffer.from(each)])));
const symbol = fc.oneof(
  fc.constantFrom(
    '',
    '%',
    '|',
    ' ',
    '0',
    '9',
    '\r',
    '\\',
    '%7C',
    '%00',
    '%ED%A0%80',
    ' -- ',
    '-',
    '.',
    '=',
    ':',
    '\t',
    'E',
    ' x=',
  ),
  fc.nat(255).map((code) => String.fromCharCode(code)),
);
const edits = fc.array(fc.tuple(fc.nat(), fc.nat(1), symbol), { maxLength: 2 });

const mutate = (input, [at, cut, put]) =>
  input.slice(0, at % input.length) + put + input.slice((at % input.length) + cut);

/** Whether the kernel takes the line, having learned from `sample`. If it does, the checked parser must make the same row. */
function isTaken(dialect, sample, input) {
  const isCrlf = dialect.escaping === 'percent';
  return kernel.scoped(() => {
    const layouts = new FastLayouts(kernel, dialect, isCrlf);
    layouts.learn(sample);
    const end = text + kernel.bytes.write(`${input}\n`, text, 'latin1');
    if (input.includes('\n') || kernel.wasm.parseLines(layouts.form, text, end, fastRow, fastRow + 1, 1) !== end)
      return false;
    const fast = kernel.bytes.toString('hex', fastRow, kernel.wasm.nextRow.value);
    const entry = parserFor(dialect)(Buffer.from(isCrlf ? input.replace(/\r$/, '') : input, 'latin1'));
    expect(fast).toBe(kernel.bytes.toString('hex', plainRow, plainRow + putRow(kernel, plainRow, entry)));
    return true;
  });
}

const escapingOf = (kept) => (kept === null ? 'backslash' : 'percent');

test.each([['/|='], [''], ['|/,:; @#=+'], [null]])(
  'the fast parser agrees with the plain one or declines, keeping %j',
  (kept) => {
    const dialect = { kind: 'keyed', escaping: escapingOf(kept) };
    const taken = { valid: 0, mutated: 0 };
    const agrees = (bytes, values, changes) => {
      const input = changes.reduce(mutate, line(bytes, values, kept));
      if (isTaken(dialect, line('/home/a', {}, kept), input)) taken[changes.length > 0 ? 'mutated' : 'valid']++;
    };
    fc.assert(fc.property(path, fields, edits, agrees), { seed: 7, numRuns: 5000 });
    expect(Math.min(taken.valid, taken.mutated)).toBeGreaterThan(40);
  },
);

// Each gives a field, its key, and a text for it.
const choice = (...values) => fc.constantFrom(...values);
const someTime = fc
  .tuple(time, choice(10, 19, 21, 26, 26, 29), choice(' ', ' ', 'T'))
  .map(([each, length, gap]) => `${each}789`.slice(0, length).replace(' ', gap));
const whole = fc.nat().map(String);
const number = fc.oneof(
  whole,
  heat,
  choice('-3', '0.5', '-0.0', '1700000000.250000', '2.5e3', '7.', '+0.00000000000000E+000'),
);
const valueField = (attribute, key, texts) =>
  fc
    .tuple(texts, choice(undefined, undefined, undefined, '-', '', 'NULL'), fc.nat(5), fc.nat(3))
    .map(([shown, absent, pad, dice]) => ({
      field: { kind: 'value', attribute, absent, isPadded: pad > 3 },
      key,
      shown: (dice === 0 ? (absent ?? shown) : shown) + ' '.repeat(Math.max(pad - 3, 0) * 2),
    }));
const other = (field, key, texts) => texts.map((shown) => ({ field, key, shown }));
const part = fc.oneof(
  valueField('size', 's', whole),
  valueField('uid', 'UID', whole),
  valueField('inode', 'i', choice('0', '77')),
  valueField('modify', 'mt', someTime),
  valueField('access', 'atime', someTime),
  valueField('heat', 'heat', number),
  valueField('pool', 'pool', choice('sas1', 'a-b', '--', 'a b', 'a:b', '')),
  valueField('mode', 'p', choice('-rw-r--r--', 'drwsr-Sr-t+', '-r--------.')),
  valueField('misc', 'm', choice('FAu', 'D+u', '')),
  other({ kind: 'count', attribute: 'modify', origin: '1767225600000000', step: -86_400_000_000 }, 'age', number),
  other({ kind: 'count', attribute: 'change', origin: '0', step: 1_000_000 }, 'seconds', number),
  other(
    {
      kind: 'state',
      labels: [
        ['R', 'F'],
        ['R P', 'FM'],
        ['MIG', 'FMV'],
      ],
    },
    'state',
    choice('R', 'R P', 'MIG'),
  ),
  other({ kind: 'unread', isNumber: true }, 'n', number),
  other({ kind: 'unread', isNumber: false }, 'ct', fc.oneof(someTime, choice('x', 'a=b', 'a|b', ''))),
  choice({ field: { kind: 'path' }, key: 'path' }, { field: { kind: 'name' }, key: 'name' }),
);
const shortPath = fc.oneof(path, choice('/home/a/b', '/home/a/b c', '/home/a -- /b', '/home/a|b\\c').map(Buffer.from));

function lineOf(head, texts, bytes, kept) {
  const encode = (value) =>
    kept === null
      ? Buffer.from(value).toString('latin1').replaceAll('\\', '\\\\').replaceAll('\n', '\\n')
      : percentEncode(Buffer.from(value), kept);
  return `${head} ${texts.map(encode).join('')} -- ${encode(bytes)}`;
}

const textOf = ({ field, shown }, bytes) =>
  shown ?? (field.kind === 'path' ? bytes : bytes.subarray(bytes.lastIndexOf('/') + 1));
const head = choice('7 1 0', '<3> 7 0 0 ', ' 0\t12  0', '7 1 0 ');
const kept = choice(null, null, '', '/, ', '|/,:; @#=');

function isAccepted(dialect, input) {
  try {
    return !input.includes('\r') && Boolean(parserFor(dialect)(Buffer.from(input, 'latin1')));
  } catch {
    return false;
  }
}

function holdEqual(cases) {
  const counts = { accepted: 0, taken: 0, mutated: 0 };
  const agrees = ({ dialect, sample }, changes) => {
    if (!isAccepted(dialect, sample)) return;
    counts.accepted++;
    if (isTaken(dialect, sample, sample)) counts.taken++;
    for (const change of changes) if (isTaken(dialect, sample, mutate(sample, change))) counts.mutated++;
  };
  const changes = fc.array(fc.tuple(fc.nat(), fc.nat(1), symbol), { minLength: 4, maxLength: 4 });
  fc.assert(fc.property(cases, changes, agrees), { seed: 11, numRuns: 1500 });
  expect(Math.min(counts.taken, counts.mutated)).toBeGreaterThan(counts.accepted / 4);
}

test('it does so for keys in any order, between bars or spaces', () => {
  const parts = fc.uniqueArray(part, { minLength: 1, maxLength: 5, selector: ({ key }) => key });
  const cases = fc.tuple(
    head,
    parts,
    choice(['|', '|', '|'], ['', ' ', ''], ['', '|', ''], ['', ' | ', ' ']),
    shortPath,
    kept,
  );
  holdEqual(
    cases.map(([start, chosen, [first, between, last], bytes, keeps]) => {
      const texts = chosen.flatMap((each, at) => [at > 0 ? between : first, `${each.key}=`, textOf(each, bytes)]);
      return {
        dialect: { kind: 'keyed', escaping: escapingOf(keeps) },
        sample: lineOf(start, [...texts, last], bytes, keeps),
      };
    }),
  );
});

test('it does so for the SHOW clauses of one rule or several', () => {
  const separator = choice(' ', ' ', '  ', '|', ':', ' * ', ',', '-', '\t', ' k=', '.');
  const rule = fc.tuple(
    choice('', '', ' ', 'M ', 'P ', '|'),
    fc.array(fc.tuple(part, separator), { maxLength: 4 }),
    choice('', '', '|', ' R', ' '),
  );
  const piecesOf = ([first, chosen, last]) =>
    [first, ...chosen.flatMap(([each, between], at) => [each, at < chosen.length - 1 ? between : last])].filter(
      Boolean,
    );
  const fieldOf = (piece) => piece.field ?? { kind: 'text', text: piece };
  holdEqual(
    fc.tuple(head, rule, fc.option(rule, { freq: 2 }), shortPath, kept).map(([start, own, second, bytes, keeps]) => ({
      dialect: {
        kind: 'shown',
        escaping: escapingOf(keeps),
        layouts: [own, second].filter(Boolean).map((each) => piecesOf(each).map(fieldOf)),
      },
      sample: lineOf(
        start,
        piecesOf(own).map((piece) => (piece.field ? textOf(piece, bytes) : piece)),
        bytes,
        keeps,
      ),
    })),
  );
});

test.each([
  '<0> 7 1 0 s=10 a=8 u=5 g=2 m=FAu p=-rw-r--r-- ac=2024-03-10 00:00:00 ct=2024-03-09 07:05:01 nl=1 -- /home/a/b',
  '7 1 0  |size=10|heat=+1.25000000000000E+002|path=/home/a|b|misc=FAu| -- /home/a|b',
  '7 1 0  size= 10 | mtime=2024-03-09 | pool=x -- /home/a\\\\b',
])('the kernel takes %s', (sample) => {
  expect(isTaken({ kind: 'keyed', escaping: 'backslash' }, sample, sample)).toBe(true);
});
