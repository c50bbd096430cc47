// Fills a catalogue with made-up objects, as movers would, and times what reads it. Each step has a process of its own.
// Usage: node bench/catalogue.js [--objects 1000000,10000000] [--writers 2]
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs, promisify } from 'node:util';
import { Catalogue } from '../dist/lib/mover/catalogue/catalogue.js';

const LOOKUPS = 20_000;
const VIEW_MEMORY = 256 << 20;
const option = (value) => ({ type: 'string', default: value });
const { values } = parseArgs({
  options: { objects: option('1000000,10000000'), writers: option('2'), step: option('') },
});

function itemAt(at) {
  const sha512 = createHash('sha512').update(String(at)).digest('hex');
  const uuid = sha512.replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, '$1-$2-$3-$4-$5');
  const name = `lab${at % 300}/project${at % 4999}/run${at >> 8}/sample-${at}.bam`;
  const now = Date.now();
  const time = `${1_600_000_000 + at}123456789`;
  const copy = { key: '01', location: `s3:${name}`, tag: sha512.slice(-32), attributes: sha512.slice(40, 64) };
  const file = {
    inode: `${at}@${time}`,
    path: `/gpfs/fs/${name}`,
    state: 'migrated',
    mode: 0o640,
    uid: 1000,
    gid: 100,
  };
  const place = { mount: '/gpfs/fs', acl: '', handle: sha512.slice(64, 96) };
  return {
    uuid,
    sha512,
    size: 4096 + at,
    copies: [{ ...copy, stored: now, checked: now, verified: now }],
    files: [{ ...file, ...place, mtime: time, atime: time, kept: 0, since: now, seen: now }],
  };
}

/** Each gives how many things it did. */
const STEPS = {
  async write(catalogue, { count, writer, writers }) {
    for (let at = writer; at < count; at += writers) {
      catalogue.add(itemAt(at));
      if (at % 5000 < writers) await catalogue.flush();
    }
    return count;
  },
  async compact(catalogue, { count }) {
    await catalogue.compact();
    return count;
  },
  'look up'(catalogue, { count }) {
    for (let turn = 0; turn < LOOKUPS; turn++) {
      const { uuid, files } = itemAt((turn * 7919) % count);
      const found = turn % 2 ? catalogue.byUuid(uuid) : catalogue.byInode(files[0].inode)[0]?.item;
      if (found?.uuid !== uuid) throw new Error(`${uuid} was not found.`);
    }
    return LOOKUPS;
  },
  'read all'(catalogue) {
    let read = 0;
    for (const _ of catalogue.items()) read++;
    return read;
  },
  async 'oldest check first'(catalogue, { count }) {
    const { oldestCheckFirst } = await import('../dist/lib/mover/catalogue/oldest-first.js');
    const [first] = oldestCheckFirst(catalogue, 'checked');
    return first ? count : 0;
  },
  async view(_, { data }) {
    const { queryRows, withDuckDb } = await import('../dist/lib/base/duckdb.js');
    const { createObjectsView } = await import('../dist/lib/mover/catalogue/view.js');
    const count = async (db) => {
      await createObjectsView(db, data);
      return Number((await queryRows(db, "SELECT count(*) AS n FROM objects WHERE state = 'migrated'"))[0].n);
    };
    return withDuckDb(count, { memory: VIEW_MEMORY });
  },
};

async function runStep(job) {
  const catalogue = new Catalogue(job.data, { isStrict: true, maxAgeMs: 1000 });
  const started = performance.now();
  const done = await STEPS[job.step](catalogue, job);
  await catalogue.close();
  const peakMb = (process.resourceUsage().maxRSS * 1024) / 1e6;
  console.log(JSON.stringify({ done, seconds: (performance.now() - started) / 1000, peakMb }));
}

async function inChild(job) {
  const { stdout } = await promisify(execFile)(process.execPath, [process.argv[1], `--step=${JSON.stringify(job)}`]);
  return JSON.parse(stdout);
}

async function measure(count, writers) {
  const data = fs.mkdtempSync(join(tmpdir(), 'ilm-bench-'));
  try {
    for (const step of Object.keys(STEPS)) {
      const jobs = Array.from({ length: step === 'write' ? writers : 1 }, (_, writer) => writer);
      const results = await Promise.all(jobs.map((writer) => inChild({ step, data, count, writer, writers })));
      const [done, seconds, peakMb] = ['done', 'seconds', 'peakMb'].map((key) =>
        Math.max(...results.map((each) => each[key])),
      );
      if (step !== 'look up' && done !== count) throw new Error(`${step} saw ${done} of ${count} objects.`);
      const each = ((1e6 * seconds) / done).toFixed(1);
      console.log(`${count} objects, ${step}: ${seconds.toFixed(1)} s, ${each} µs each, ${peakMb.toFixed(0)} MB`);
    }
    const sizes = fs
      .readdirSync(join(data, 'catalogue'))
      .map((name) => fs.statSync(join(data, 'catalogue', name)).size);
    console.log(
      `${count} objects: ${Math.round(sizes.reduce((a, b) => a + b) / count)} bytes each, in ${sizes.length} files`,
    );
  } finally {
    fs.rmSync(data, { recursive: true, force: true });
  }
}

if (values.step) await runStep(JSON.parse(values.step));
else for (const count of values.objects.split(',')) await measure(Number(count), Number(values.writers));
