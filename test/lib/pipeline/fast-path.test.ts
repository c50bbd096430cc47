import fc from 'fast-check';
import { expect, test } from 'vitest';
import { keyedParser } from '../../../lib/inventory/listing/keyed.js';
import { LAYOUT_BYTES, learnLayout } from '../../../lib/pipeline/convert/fast-layout.js';
import { putRow, setRoots } from '../../../lib/pipeline/convert/put-row.js';
import { Kernel } from '../../../lib/store/kernel/kernel.js';
import { line } from '../../helpers/listing.js';

const kernel = new Kernel();
const [layout, text, fastRow, plainRow] = [LAYOUT_BYTES, 1 << 16, 1 << 16, 1 << 16].map((size) =>
  kernel.allocate(size),
);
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
  fc.constantFrom('', '%', '|', ' ', '0', '9', '\r', '\\', '%7C', '%00', '%ED%A0%80', ' -- '),
  fc.nat(255).map((code) => String.fromCharCode(code)),
);
const edits = fc.array(fc.tuple(fc.nat(), fc.nat(1), symbol), { maxLength: 2 });

/** The row that the kernel's parser makes, if it takes the line. */
function parseFast(input, escaping, kept) {
  kernel.bytes.set(learnLayout(line('/home/a', {}, kept), escaping, escaping === 'percent'), layout);
  const end = text + kernel.bytes.write(`${input}\n`, text, 'latin1');
  if (kernel.wasm.parseLines(layout, text, end, fastRow, fastRow + 1, 1) !== end) return undefined;
  return kernel.bytes.toString('hex', fastRow, kernel.wasm.nextRow.value);
}

test.each([['/|='], [''], ['|/,:; @#=+'], [null]])(
  'the fast parser agrees with the plain one or declines, keeping %j',
  (kept) => {
    const escaping = kept === null ? 'backslash' : 'percent';
    const taken = { valid: 0, mutated: 0 };
    const agrees = (bytes, values, changes) => {
      const mutate = (input, [at, cut, put]) =>
        input.slice(0, at % input.length) + put + input.slice((at % input.length) + cut);
      const input = changes.reduce(mutate, line(bytes, values, kept));
      const fast = input.includes('\n') ? undefined : parseFast(input, escaping, kept);
      if (fast === undefined) return;
      taken[changes.length > 0 ? 'mutated' : 'valid']++;
      const entry = keyedParser(escaping)(Buffer.from(kept === null ? input : input.replace(/\r$/, ''), 'latin1'));
      expect(fast).toBe(kernel.bytes.toString('hex', plainRow, plainRow + putRow(kernel, plainRow, entry)));
    };
    fc.assert(fc.property(path, fields, edits, agrees), { seed: 7, numRuns: 5000 });
    expect(Math.min(taken.valid, taken.mutated)).toBeGreaterThan(50);
  },
);
