// Makes seeded listings in rc-gpfs's format. Lines come in bursts from many directories, as inode order gives them.
// Usage: node bench/listing.js FILE [--lines N] [--day 1|2] [--tlds N] [--changed-tlds SHARE] [--seed N] [--long 1]
import { closeSync, openSync, renameSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

const WORDS =
  'raw results analysis scratch run sample batch aligned tmp figures src output logs models subject session'.split(' ');
const ENDINGS = 'bam fastq.gz txt csv nii.gz dcm py log json h5 png vcf'.split(' ');
const ODD_NAMES = ['final%20copy', 'r%C3%A9sum%C3%A9', 'a%2Cb%20%281%29', '50%25', '%E6%95%B0%E6%8D%AE'];
const MODES = ['-rw-r--r--', '-rw-rw----', '-rw-rw-r--', '-rwxr-xr-x'];
const NOW = Date.UTC(2026, 0, 1) / 1000;
const YEAR = 365 * 86_400;

export function seededRandom(seed) {
  let state = seed >>> 0;
  return () => {
    state = (state + 0x9e3779b9) | 0;
    let bits = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  };
}

const days = new Map();
const two = (value) => (value < 10 ? `0${value}` : `${value}`);

function formatTime(seconds) {
  const whole = Math.floor(seconds);
  const day = Math.floor(whole / 86_400);
  if (!days.has(day)) days.set(day, new Date(day * 86_400_000).toISOString().slice(0, 10));
  const clock = `${two(Math.floor(whole / 3600) % 24)}%3A${two(Math.floor(whole / 60) % 60)}%3A${two(whole % 60)}`;
  return `${days.get(day)}%20${clock}.${String(Math.floor((seconds - whole) * 1e6)).padStart(6, '0')}`;
}

function formatLine({ inode, generation, size, access, create, modify, uid, gid, pool, mode, path }) {
  const kballoc = size < 3500 ? 0 : Math.ceil(size / 16_384) * 16;
  const times = `access=${formatTime(access)}|create=${formatTime(create)}|modify=${formatTime(modify)}`;
  const rest = `uid=${uid}|gid=${gid}|heat=%2B0.00000000000000E%2B000|pool=${pool}|mode=${mode}|misc=FAu`;
  return `${inode} ${generation} 0  |size=${size}|kballoc=${kballoc}|${times}|${rest}| -- ${path}\n`;
}

/** The same file as other sites list it, with GPFS's default escaping. bench/pipeline/shown.pol writes the second. */
function otherLayout(layout, { inode, generation, size, access, create, modify, uid, gid, pool, mode, path }) {
  const kballoc = size < 3500 ? 0 : Math.ceil(size / 16_384) * 16;
  const [ac, cr, mt] = [access, create, modify].map((time) =>
    formatTime(time).replace('%20', ' ').replaceAll('%3A', ':'),
  );
  const name = path.replace(/%(..)/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  if (layout === 'shown')
    return `${inode} ${generation} 0  ${size} ${kballoc} ${uid} ${gid} ${pool} FAu ${mode} ${ac} ${mt} ${cr} -- ${name}\n`;
  const times = `ac=${ac.slice(0, 19)} mt=${mt.slice(0, 19)} cr=${cr.slice(0, 19)}`;
  return `<${inode % 4}> ${inode} ${generation} 0 s=${size} a=${kballoc} u=${uid} g=${gid} m=FAu p=${mode} ${times} nl=1 -- ${name}\n`;
}

/** With `long`, most names hold a random id, as those that instruments and workflow managers make. */
function* dayOneFiles(lines, tlds, seed, long) {
  const random = seededRandom(seed);
  const below = (limit) => Math.floor(random() * limit);
  const pick = (items) => items[below(items.length)];
  const id = (words) => (long ? `-${Array.from({ length: words }, () => below(2 ** 32).toString(16)).join('')}` : '');
  const directories = Array.from({ length: tlds }, (_, tld) => [
    `/data/project/${WORDS[tld % WORDS.length]}-lab${tld}`,
  ]);
  for (let inode = 0, burst = 0; inode < lines; burst++) {
    // Every tld gets files, and a few get most of them.
    const tld = burst < tlds ? burst : Math.floor(tlds * random() ** 4);
    const parent = pick(directories[tld]);
    const directory = `${parent}/${pick(WORDS)}${random() < 0.6 ? `_${below(100)}` : ''}${id(2)}`;
    if (directory.length < (long ? 190 : 110)) directories[tld].push(directory);
    const [stem, ending, scale] = [pick(WORDS), pick(ENDINGS), 2 ** (8 + random() * 16)];
    const owner = { uid: 10_000 + ((tld * 7 + below(6)) % 50_000), gid: 2000 + tld, mode: pick(MODES) };
    const pool = random() < 0.8 ? 'sas1' : 'ssd1';
    let create = NOW - random() * 6 * YEAR;
    for (let left = 1 + below(Math.min(60, lines / tlds)); left > 0 && inode < lines; left--, inode++) {
      create += random() * 20;
      const modify = random() < 0.8 ? create + random() : create + random() * (NOW - create);
      const access = random() < 0.5 ? modify : modify + random() * (NOW - modify);
      const name = `${random() < 0.02 ? pick(ODD_NAMES) : stem}_${inode.toString(36)}_${below(65_536).toString(16)}`;
      const size = Math.floor(scale * (0.25 + random() * 2));
      const path = `${directory}/${name}${id(3)}.${ending}`;
      const { uid, gid, mode } = owner;
      yield {
        tld,
        inode: 100_000 + inode,
        generation: 1 + below(2 ** 31 - 1),
        size,
        access,
        create,
        modify,
        uid,
        gid,
        mode,
        pool,
        path,
      };
    }
  }
}

/** About 1% of files are created, deleted or modified. Some more are read, moved or given away. */
function nextDay(file, chance) {
  const today = NOW + chance * 1e6;
  if (chance < 0.003) return [];
  if (chance < 0.006) return [{ ...file, modify: today, size: file.size + 4096 }];
  if (chance < 0.009)
    return [file, { ...file, inode: file.inode + 2 ** 33, create: today, modify: today, path: `${file.path}.new` }];
  if (chance < 0.0095) return [{ ...file, path: `${file.path}.moved` }];
  if (chance < 0.01) return [{ ...file, uid: 0 }];
  return [chance < 0.02 ? { ...file, access: today } : file];
}

export function writeListing(
  path,
  { lines = 5_000_000, day = 1, tlds = 400, changedTlds = 1, seed = 1, long, layout } = {},
) {
  const chance = seededRandom(seed + 1);
  const fd = openSync(`${path}.tmp`, 'w');
  let text = '';
  for (const file of dayOneFiles(lines, tlds, seed, long)) {
    const changes = day === 2 && ((file.tld + 5) % 10) / 10 < changedTlds;
    for (const each of changes ? nextDay(file, chance()) : [file])
      text += layout ? otherLayout(layout, each) : formatLine(each);
    if (text.length < 1 << 16) continue;
    writeFileSync(fd, text, 'latin1');
    text = '';
  }
  writeFileSync(fd, text, 'latin1');
  closeSync(fd);
  renameSync(`${path}.tmp`, path);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const options = Object.fromEntries(
    ['lines', 'day', 'tlds', 'changed-tlds', 'seed', 'long'].map((name) => [name, { type: 'string' }]),
  );
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  const numbers = Object.entries(values).map(([name, value]) => [name.replace('-t', 'T'), Number(value)]);
  writeListing(positionals[0], Object.fromEntries(numbers));
}
