// Pins a release: records what its build stores and what it offers, in the folder named after its version.
// Usage, as root, after `npm run build` in both checkouts: node test/release/make.js CHECKOUT_OF_THE_RELEASE
// Never run it again to make a failing test pass: users hold the same files.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { recordInterface } from './interface.js';
import { CHECKOUT, enterNeutralPlace, ROOT, releaseVersion } from './make/neutral-place.js';
import { pack } from './make/pack.js';
import { ilm, whileUp } from './make/release-cli.js';
import { buildSite } from './make/site.js';
import { READINGS, USES } from './make/uses.js';
import { shapeOf } from './shape.js';

enterNeutralPlace(import.meta.url);
const folder = new URL(`${releaseVersion()}/`, import.meta.url).pathname;
mkdirSync(folder);

function saveLines(name, records) {
  writeFileSync(join(folder, name), records.map((record) => `${JSON.stringify(record)}\n`).join(''));
}

const facts = await whileUp(buildSite);
saveLines('files.jsonl', pack(ROOT, /^data\/(work|locks|logs|temporal\/(?!.*\.(db|db-wal)$).*)$/));
saveLines('facts.jsonl', [facts]);
saveLines('interface.jsonl', await recordInterface(CHECKOUT));

saveLines(
  'readings.jsonl',
  READINGS.map((args) => ({ args, rows: JSON.parse(ilm([...args, '--json']).stdout) })),
);

const outputs = await whileUp(() =>
  USES(facts).map((args) => {
    const { status, stdout } = ilm([...args, '--json'], { mayFail: true });
    return { args, status, shape: shapeOf(JSON.parse(stdout)) };
  }),
);
saveLines('outputs.jsonl', outputs);
