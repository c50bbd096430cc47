// Moves one large file and many small ones to an S3 server and back, in turn with `rclone copy`.
// Usage: node bench/mover.js [--rounds 3] [--large 2G] [--files 5000] [--only large|small] [--recall no]
import { createCipheriv, createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { parseSize } from '../dist/lib/base/text/units.js';
import { digestFile } from '../dist/lib/mover/hsm/content/digest.js';
import { startRig } from './mover/rig.js';

/** The least speed, where rclone's is 1. */
const TARGETS = { large: { migrate: 0.7, recall: 0.8 }, small: { migrate: 0.7, recall: 0.7 } };
const MAX_MB = 512;
const option = (value) => ({ type: 'string', default: value });
const { values } = parseArgs({
  options: { rounds: option('3'), large: option('2G'), files: option('5000'), only: option(''), recall: option('yes') },
});
const withRecall = values.recall !== 'no';
const WORKLOADS = {
  large: [parseSize(values.large)],
  small: Array.from({ length: Number(values.files) }, (_, at) => 1024 + ((at * 7919) % 31_744)),
};

const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

function writeFiles(folder, sizes) {
  const stream = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
  const zeros = Buffer.alloc(8 << 20);
  return sizes.map((size, at) => {
    const path = join(folder, `d${at % 50}`, `f${at}`);
    fs.mkdirSync(join(path, '..'), { recursive: true });
    for (let left = size; left > 0; left -= zeros.length)
      fs.appendFileSync(path, stream.update(zeros.subarray(0, left)));
    return path;
  });
}

async function fingerprint(paths) {
  const hash = createHash('sha1');
  for (const path of paths)
    for await (const chunk of fs.createReadStream(path, { highWaterMark: 1 << 20 })) hash.update(chunk);
  return hash.digest('hex');
}

/** The mover's pass over the files before it uploads them: SHA-512, and MD5 for the server to confirm. */
async function timeHashing(paths) {
  const [started, cpu] = [performance.now(), process.cpuUsage()];
  for (const path of paths) {
    const fd = fs.openSync(path, 'r');
    await digestFile(fd, fs.fstatSync(fd).size, [20 << 20]);
    fs.closeSync(fd);
  }
  const { user, system } = process.cpuUsage(cpu);
  return { seconds: (performance.now() - started) / 1000, cpuSeconds: (user + system) / 1e6 };
}

async function round(rig, root, name, sizes, isMoverFirst) {
  const [ours, theirs, back] = ['ours', 'theirs', 'back'].map((part) => join(root, `${name}-${part}`));
  const paths = writeFiles(ours, sizes);
  writeFiles(theirs, sizes);
  const expected = withRecall && (await fingerprint(paths));
  const inTurn = async (mover, rclone) =>
    isMoverFirst ? { mover: await mover(), rclone: await rclone() } : { rclone: await rclone(), mover: await mover() };
  const hashing = await timeHashing(paths);
  const remote = `:s3:bench/${name}-theirs`;
  const up = await inTurn(
    () => rig.ilm('ngmigrate', '--unwatched-stubs', '-r', ours),
    () => rig.rclone(theirs, remote),
  );
  console.error(`${name}: migrated in ${up.mover.seconds.toFixed(1)} s; rclone took ${up.rclone.seconds.toFixed(1)} s`);
  if (paths.some((path) => fs.statSync(path).blocks > 16)) throw new Error('A file was not freed.');
  const down =
    withRecall &&
    (await inTurn(
      () => rig.ilm('ngrecall', '-r', ours),
      () => rig.rclone(remote, back),
    ));
  if (withRecall && (await fingerprint(paths)) !== expected)
    throw new Error('The recalled files differ from the originals.');
  // Small files stay until the end: ext4 is slow to create files just after thousands were deleted.
  const stored = ['ours', 'theirs'].map((part) => join(rig.bucket, `${name}-${part}`));
  if (sizes.length === 1)
    for (const folder of [ours, theirs, back, ...stored]) fs.rmSync(folder, { recursive: true, force: true });
  return { migrate: up, recall: down, hashing };
}

/** Prints one line, and fails the run if a target is missed. */
function report(name, job, pairs) {
  const label = `${name}, ${job}`;
  const ratios = pairs.map(({ mover, rclone }) => rclone.seconds / mover.seconds);
  const [mover, rclone] = ['mover', 'rclone'].map((who) => ({
    seconds: median(pairs.map((pair) => pair[who].seconds)),
    cpuSeconds: median(pairs.map((pair) => pair[who].cpuSeconds)),
    serverSeconds: median(pairs.map((pair) => pair[who].serverSeconds)),
    peakMb: Math.max(...pairs.map((pair) => pair[who].peakMb)),
  }));
  const show = ({ seconds, cpuSeconds, serverSeconds, peakMb }) =>
    `${seconds.toFixed(1)} s, ${cpuSeconds.toFixed(1)} s of CPU (server ${serverSeconds.toFixed(1)}), ${peakMb.toFixed(0)} MB`;
  const all = ratios.map((ratio) => ratio.toFixed(2)).join(' ');
  console.log(
    `${label}: mover ${show(mover)}; rclone ${show(rclone)}; speed ratio ${median(ratios).toFixed(2)} (${all})`,
  );
  if (median(ratios) >= TARGETS[name][job] && mover.peakMb < MAX_MB) return;
  console.error(`${label}: missed ${TARGETS[name][job]} of rclone's speed, or passed ${MAX_MB} MB.`);
  process.exitCode = 1;
}

const root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'ilm-bench-')));
const rig = await startRig(root);
function cleanUp() {
  rig.stop();
  fs.rmSync(root, { recursive: true, force: true });
}
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));
process.once('exit', cleanUp);
try {
  for (const [name, sizes] of Object.entries(WORKLOADS).filter(([key]) => [key, ''].includes(values.only))) {
    const rounds = [];
    for (let at = 0; at < Number(values.rounds); at++)
      rounds.push(await round(rig, root, `${name}${at}`, sizes, at % 2 === 0));
    for (const job of withRecall ? ['migrate', 'recall'] : ['migrate']) {
      const pairs = rounds.map((each) => each[job]);
      report(name, job, pairs);
    }
    const [wall, cpu] = ['seconds', 'cpuSeconds'].map((key) =>
      median(rounds.map(({ hashing }) => hashing[key])).toFixed(1),
    );
    console.log(`${name}, hashing alone: ${wall} s (${cpu} s of CPU)`);
  }
} finally {
  cleanUp();
}
