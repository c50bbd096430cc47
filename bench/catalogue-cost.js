// Migrates small files to an S3 server with and without a catalogue, in turn.
// Usage: node bench/catalogue-cost.js [--rounds 9] [--files 2000]
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { CatalogueReader } from '../dist/lib/mover/catalogue/reader.js';
import { Mover } from '../dist/lib/mover/hsm/mover.js';
import { startRig } from './mover/rig.js';

const MIN_RATIO = 0.9;
const { values } = parseArgs({
  options: { rounds: { type: 'string', default: '9' }, files: { type: 'string', default: '2000' } },
});
const [rounds, files] = [values.rounds, values.files].map(Number);

function writeFiles(folder) {
  return Array.from({ length: files }, (_, at) => {
    const path = join(folder, `d${at % 50}`, `f${at}`);
    fs.mkdirSync(join(path, '..'), { recursive: true });
    fs.writeFileSync(path, randomBytes(1024 + ((at * 7919) % 31_744)), { flush: true });
    return Buffer.from(path);
  });
}

async function migrate(root, name, data) {
  const paths = writeFiles(join(root, name));
  const started = performance.now();
  const before = process.cpuUsage();
  const mover = new Mover({ configFile: join(root, 'ngenea.conf'), unwatchedStubs: true, data });
  const outcomes = await mover.migrate(paths);
  await mover.close();
  const { user, system } = process.cpuUsage(before);
  if (outcomes.some(({ state }) => state !== 'migrated')) throw new Error('A file was not migrated.');
  return { wall: performance.now() - started, cpu: user + system };
}

const root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'ilm-bench-')));
const rig = await startRig(root);
process.once('exit', () => {
  rig.stop();
  fs.rmSync(root, { recursive: true, force: true });
});
const data = join(root, 'ilm');
await migrate(root, 'warm-up', data);
const pairs = [];
for (let round = 0; round < rounds; round++) {
  const pair = {};
  for (const side of round % 2 ? ['with', 'without'] : ['without', 'with'])
    pair[side] = await migrate(root, side + round, side === 'with' ? data : undefined);
  pairs.push(pair);
}
if ([...new CatalogueReader(data).items()].length !== (rounds + 1) * files)
  throw new Error('The catalogue lacks files.');
for (const clock of ['wall', 'cpu']) {
  const ratios = pairs.map((pair) => pair.without[clock] / pair.with[clock]).sort((a, b) => a - b);
  const median = ratios[rounds >> 1];
  const all = ratios.map((ratio) => ratio.toFixed(2)).join(' ');
  console.log(`${clock}: speed with a catalogue ${median.toFixed(2)} of that without (${all})`);
  if (clock === 'wall' && median < MIN_RATIO) process.exitCode = 1;
}
process.exit();
