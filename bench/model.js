// Holds the mover to a plain model under everyday tools, kills and power cuts. docs/verification.md describes it.
// Usage, as root: npm run model -- [--steps N] [--cuts N] [--first SEED] [--length N] [--without STEP,...]
//   [--processes] [--trace]
import { spawnSync } from 'node:child_process';
import { parseArgs } from 'node:util';
import { Disks } from './model/disks.js';
import { runEpisode } from './model/episode.js';
import { cutPower } from './model/power-cuts.js';

// Mounts in a namespace of our own end with this process, however it ends.
if (!process.env.ILM_MODEL_NAMESPACE) {
  const env = { ...process.env, ILM_MODEL_NAMESPACE: '1' };
  process.exit(spawnSync('unshare', ['-m', ...process.argv], { stdio: 'inherit', env }).status ?? 1);
}

const { values } = parseArgs({
  options: {
    steps: { type: 'string', default: '2000' },
    cuts: { type: 'string', default: '100' },
    first: { type: 'string', default: '0' },
    length: { type: 'string', default: '200' },
    without: { type: 'string', default: '' },
    processes: { type: 'boolean', default: false },
    trace: { type: 'boolean', default: false },
  },
});

/** A seed decides the whole set-up, so that `--first` repeats a failure. */
const setUpOf = (seed) => ({
  seed,
  fileSystem: seed % 2 === 0 ? 'ext4' : 'xfs',
  isWatched: seed % 4 >= 2,
  length: Number(values.length),
  without: values.without.split(','),
  inProcesses: values.processes,
  trace: values.trace,
});

const disks = new Disks();
const counts = {};
const count = (name, amount = 1) => {
  counts[name] = (counts[name] ?? 0) + amount;
};
let failures = 0;

async function repeat(unit, wanted, run) {
  for (let seed = Number(values.first); (counts[unit] ?? 0) < wanted && failures < 20; seed++) {
    const setUp = setUpOf(seed);
    try {
      await run(disks, setUp, count);
    } catch (error) {
      failures++;
      console.log(
        `FAILED: seed ${seed}, ${setUp.fileSystem}, ${setUp.isWatched ? '' : 'not '}watched: ${error.stack}\n`,
      );
    }
  }
}

try {
  await repeat('steps', Number(values.steps), runEpisode);
  await repeat('power cuts', Number(values.cuts), cutPower);
} finally {
  disks.remove();
}
for (const name of Object.keys(counts).sort()) console.log(`${String(counts[name]).padStart(8)}  ${name}`);
console.log(`model: ${counts.steps ?? 0} steps, ${counts['power cuts'] ?? 0} power cuts, ${failures} failed`);
process.exitCode = failures > 0 ? 1 : 0;
